package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"

	"github.com/fwpkg/fwpkg/internal/printable"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// PrintLines prints each item as a line of JSON. After an error, the lines so far are whole.
func PrintLines[Item any](c *Console, each func(visit func(Item) error) error) error {
	out := bufio.NewWriter(c.stdout)
	encode := newItemEncoder[Item]("", "")
	err := each(func(item Item) error { return encode(out, "", item, "\n") })
	return cmp.Or(err, out.Flush())
}

// PrintWithList prints the command's one JSON document without holding it in
// memory. The outcome's last member is an empty list under key, which each fills.
// An error of each ends the list, and is in the document as well as returned.
func PrintWithList[Item any](c *Console, outcome Result, key string, each func(visit func(Item) error) error) error {
	document, err := jsonDocument(outcome, diagnosticsJSON{})
	if err != nil {
		return err
	}
	const ending = "]\n}\n"
	if !bytes.HasSuffix(document, fmt.Appendf(nil, "%q: [%s", key, ending)) {
		return fmt.Errorf("the result does not end with the empty list %q", key)
	}
	c.json = false
	out := bufio.NewWriter(c.stdout)
	_, _ = out.Write(bytes.TrimSuffix(document, []byte(ending))) // Flush reports the error
	encode, before, closing := newItemEncoder[Item]("    ", "  "), "\n    ", "]"
	listErr := each(func(item Item) error {
		err := encode(out, before, item, "")
		before, closing = ",\n    ", "\n  ]"
		return err
	})
	_, _ = out.WriteString(closing)
	diagnostics, err := jsonDocument(nil, diagnosticsOf(c.warnings, problem.List(listErr)))
	if members := bytes.TrimSpace(bytes.TrimSuffix(diagnostics[1:], []byte("}\n"))); len(members) > 0 {
		_, _ = fmt.Fprintf(out, ",\n  %s", members)
	}
	_, _ = out.WriteString("\n}\n")
	return cmp.Or(listErr, err, out.Flush())
}

func newItemEncoder[Item any](prefix, indent string) func(to io.Writer, before string, item Item, after string) error {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent(prefix, indent)
	return func(to io.Writer, before string, item Item, after string) error {
		encoded.Reset()
		if err := encoder.Encode(item); err != nil {
			return err
		}
		_, err := fmt.Fprint(to, before, printable.JSON(string(bytes.TrimSpace(encoded.Bytes()))), after)
		return err
	}
}
