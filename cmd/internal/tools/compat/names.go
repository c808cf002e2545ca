package main

import (
	"encoding/json"
	"slices"
	"strings"
)

// help is the result of "fwpkg help".
type help struct {
	Commands []struct {
		named
		Flags []struct {
			Names []string
			Value string
		}
	}
}

type named struct {
	Name    string
	Aliases []string
}

// spellings are equal to a user, so a name may become an alias.
func (n named) spellings() []string { return append([]string{n.Name}, n.Aliases...) }

func commandFacts(b build) (facts, error) {
	return b.inSandbox(func(s sandbox, found facts) error {
		overview, err := ask[help](s, "help")
		found.addCommands(overview)
		return err
	})
}

func (f facts) addCommands(overview help) {
	for _, command := range overview.Commands {
		for _, name := range command.spellings() {
			f.add("fwpkg %s", name)
			for _, flag := range command.Flags {
				value := ""
				if flag.Value != "" {
					value = " VALUE"
				}
				for _, spelling := range flag.Names {
					f.add("fwpkg %s %s%s", name, spelling, value)
				}
			}
		}
	}
}

func boardFacts(b build) (facts, error) {
	return b.inSandbox(func(s sandbox, found facts) error {
		list, err := ask[struct{ Boards []named }](s, "boards")
		for _, board := range list.Boards {
			for _, name := range board.spellings() {
				found.add("board %s", name)
			}
		}
		return err
	})
}

// schema is as much of a JSON Schema as names keys and their values.
type schema struct {
	Ref                         string             `json:"$ref"`
	Defs                        map[string]*schema `json:"$defs"`
	Properties                  map[string]*schema
	PatternProperties           map[string]*schema
	AdditionalProperties, Items *schema
	AnyOf, OneOf, AllOf         []*schema
	Then, Else                  *schema
	Enum                        []json.RawMessage
}

// UnmarshalJSON also takes true and false, which are schemas that name nothing.
func (s *schema) UnmarshalJSON(text []byte) error {
	if text[0] != '{' {
		return nil
	}
	type object schema
	return json.Unmarshal(text, (*object)(s))
}

func schemaFacts(b build) (facts, error) {
	return b.inSandbox(func(s sandbox, found facts) error {
		root, err := ask[schema](s, "schema")
		found.addSchema("fwpkg.json: ", &root, root.Defs, nil)
		return err
	})
}

// addSchema notes keys by their place in a source, so definitions may be renamed or inlined.
func (f facts) addSchema(path string, node *schema, defs map[string]*schema, entered []*schema) {
	if node == nil || slices.Contains(entered, node) {
		return
	}
	entered = append(entered, node)
	for key, property := range node.Properties {
		f.add("%s.%s", path, key)
		f.addSchema(path+"."+key, property, defs, entered)
	}
	for _, value := range node.Enum {
		f.add("%s = %s", path, value)
	}
	for _, property := range node.PatternProperties {
		f.addSchema(path+".*", property, defs, entered)
	}
	f.addSchema(path+".*", node.AdditionalProperties, defs, entered)
	f.addSchema(path+"[]", node.Items, defs, entered)
	referred := defs[strings.TrimPrefix(node.Ref, "#/$defs/")]
	for _, part := range slices.Concat(node.AnyOf, node.OneOf, node.AllOf, []*schema{node.Then, node.Else, referred}) {
		f.addSchema(path, part, defs, entered)
	}
}
