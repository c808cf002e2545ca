package main

import (
	"encoding/json"
	"fmt"
	"slices"
)

// facts are what a user can rely on, each in words that a report can show.
type facts map[string]bool

func (f facts) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// goneFrom names the facts that later lacks. What later adds is no break.
func (f facts) goneFrom(later facts) []string {
	var gone []string
	for fact := range f {
		if !later[fact] {
			gone = append(gone, "gone: "+fact)
		}
	}
	slices.Sort(gone)
	return gone
}

// addJSON notes the place and type of every key of a document. Values may change.
func (f facts) addJSON(source string, document []byte) {
	var value any
	if json.Unmarshal(document, &value) == nil {
		f.addValue(source+": ", value)
	}
}

func (f facts) addValue(path string, value any) {
	f.add("%s", path)
	switch value := value.(type) {
	case map[string]any:
		f.add("%s as an object", path)
		for key, member := range value {
			f.addValue(path+"."+key, member)
		}
	case []any:
		f.add("%s as an array", path)
		for _, element := range value {
			f.addValue(path+"[]", element)
		}
	case string:
		f.add("%s as a string", path)
	case float64:
		f.add("%s as a number", path)
	case bool:
		f.add("%s as a boolean", path)
	}
}
