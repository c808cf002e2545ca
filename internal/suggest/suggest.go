// Package suggest finds the word that someone probably meant.
package suggest

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Beyond this a word is no typing mistake, and the distance is costly to compute.
const longestWord = 128

// Nearest returns the known word closest to typed, or "" if none is close.
// A word that starts with what was typed counts as close.
func Nearest(typed string, known []string) string {
	if typed == "" || len(typed) > longestWord {
		return ""
	}
	typed = strings.ToLower(typed)
	tolerance := max(2, len(typed)/3)
	nearest, least := "", tolerance+1
	for _, word := range known {
		lower := strings.ToLower(word)
		distance := levenshtein.ComputeDistance(typed, lower)
		if len(typed) >= 3 && strings.HasPrefix(lower, typed) {
			distance = min(distance, tolerance)
		}
		if distance < least && distance < max(len(typed), len(lower)) {
			nearest, least = word, distance
		}
	}
	return nearest
}

// Hint words the advice for an unknown word: the nearest one, or else all of them.
func Hint(typed string, known []string) string {
	if nearest := Nearest(typed, known); nearest != "" {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	if len(known) == 0 {
		return ""
	}
	return "choose from: " + strings.Join(known, ", ")
}
