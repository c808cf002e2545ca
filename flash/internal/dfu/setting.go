package dfu

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// setting is an alternate setting: one place that a device can put data.
type setting struct {
	alternate uint8
	name      string
}

func (p *port) settings(texts usb.Strings) ([]setting, error) {
	var settings []setting
	for _, described := range p.function.Settings {
		name, err := texts.Text(described.NameIndex)
		if err != nil && !errors.Is(err, usb.ErrStall) {
			return nil, err
		}
		settings = append(settings, setting{described.Alternate, name})
	}
	return settings, nil
}

// pick returns the setting with the number or name wanted. It never guesses
// among several: one may be RAM, and another the bootloader itself.
func (p *port) pick(settings []setting, wanted string) (setting, error) {
	at := slices.IndexFunc(settings, func(s setting) bool {
		return wanted == "" && len(settings) == 1 ||
			wanted != "" && (wanted == strconv.Itoa(int(s.alternate)) || strings.EqualFold(wanted, s.title()))
	})
	if at >= 0 {
		return settings[at], nil
	}
	var choices []string
	for _, s := range settings {
		choices = append(choices, fmt.Sprintf("%d %q", s.alternate, s.title()))
	}
	complaint := "has several alternate settings"
	if wanted != "" {
		complaint = fmt.Sprintf("has no alternate setting %q, only", wanted)
	}
	return setting{}, problem.BadInput("dfu-alternate", "%v %s: %s", p.info, complaint, strings.Join(choices, ", ")).
		WithHint(`choose one with --port usb:%s,alt=NUMBER, or with "dfu": {"alternate": "NUMBER"} in a board file`, p.path)
}

// title is the name without the layout that DfuSe appends to it.
func (s setting) title() string {
	title := s.name
	if rest, isLayout := strings.CutPrefix(title, "@"); isLayout {
		title, _, _ = strings.Cut(rest, "/")
	}
	return strings.TrimSpace(title)
}
