package report

import (
	"encoding/hex"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/trace"
)

// Field is a decoded field.
type Field struct {
	Name    string       `json:"name"`
	Package string       `json:"package,omitempty"`
	Format  trace.Format `json:"format"`
	Span
	// Value is absent if the field is blank.
	Value *string `json:"value,omitempty"`
	// Bytes is in hexadecimal, and absent if the image does not hold them.
	Bytes string   `json:"bytes,omitempty"`
	Over  []string `json:"over,omitempty"`
	// Unit names the per-unit values that the field is made from.
	Unit []string `json:"unit,omitempty"`
	// Secret says that Value is only a placeholder, and Bytes is left out.
	Secret bool `json:"secret,omitempty"`
}

// Fields describes the readings of an image or a chip, by the layout of the
// package with the id owner.
func Fields(owner string, readings []trace.Reading) []Field {
	fields := make([]Field, len(readings))
	for i, reading := range readings {
		fields[i] = Field{
			Name: reading.Name, Package: owner, Format: reading.Format, Span: spanOf(reading.At),
			Bytes: hex.EncodeToString(reading.Bytes), Over: reading.Over, Unit: reading.UnitNames(), Secret: reading.Secret,
		}
		// A lone FF is as likely to be the number 255 as an erased byte.
		if !reading.Blank || len(reading.Bytes) == 1 && fields[i].Unit == nil {
			fields[i].Value = &reading.Text
		}
	}
	HideSecrets(fields)
	return fields
}

// HideSecrets also hides a field that has a value in common with a secret one,
// or per-unit bytes, as when an earlier release did not mark them.
func HideSecrets(fields []Field) {
	secrets := slices.DeleteFunc(slices.Clone(fields), func(f Field) bool { return !f.Secret })
	for i, f := range fields {
		fields[i].Secret = slices.ContainsFunc(secrets, func(secret Field) bool {
			return f.Unit != nil && f.addresses().Overlaps(secret.addresses()) ||
				slices.ContainsFunc(f.Unit, func(name string) bool { return slices.Contains(secret.Unit, name) })
		})
		if fields[i].Secret && f.Value != nil {
			fields[i].Value, fields[i].Bytes = new("(secret)"), ""
		}
	}
}

func (f Field) shown() string {
	switch {
	case f.Value == nil:
		return "blank"
	case f.Format == trace.String && !f.Secret:
		return `"` + brief(*f.Value) + `"`
	default:
		return brief(*f.Value)
	}
}

func (f Field) remark() string {
	switch {
	case f.Unit != nil:
		return " (per unit: " + strings.Join(f.Unit, ", ") + ")"
	case f.Over != nil:
		return " (over " + strings.Join(f.Over, ", ") + ")"
	default:
		return ""
	}
}

// FieldTable lays fields out in indented columns under a heading.
func FieldTable(fields []Field) string {
	return fieldTable(fields, slices.ContainsFunc(fields, func(f Field) bool { return f.Package != fields[0].Package }))
}

func fieldTable(fields []Field, shared bool) string {
	t := table{heading: []string{"FIELD", "START", "FORMAT", "VALUE"}}
	for _, f := range fields {
		t.add(qualified(shared, f.Package, f.Name), address(f.Start), string(f.Format), f.shown()+f.remark())
	}
	return t.String()
}

// Validation is a check that a package makes.
type Validation struct {
	Name    string       `json:"name"`
	Package string       `json:"package"`
	On      string       `json:"on"`
	Region  string       `json:"region,omitempty"`
	Address *uint64      `json:"address,omitempty"`
	Format  trace.Format `json:"format,omitempty"`
	Value   string       `json:"value,omitempty"`
}

func (s space) validations() []Validation {
	var all []Validation
	for _, one := range s.parts {
		for _, v := range one.layout.Validations {
			on := "image"
			if v.OnDevice {
				on = "device"
			}
			all = append(all, Validation{v.Name, one.owner, on, v.Region, v.Address, v.Format, v.Value})
		}
	}
	return all
}

func (v Validation) expects() string {
	var words []string
	if v.Format == trace.String {
		words = append(words, strconv.Quote(v.Value))
	} else if v.Format != "" {
		words = append(words, string(v.Format), v.Value)
	}
	if v.Region != "" && v.Format != "" {
		words = append(words, "in")
	}
	if v.Region != "" {
		words = append(words, "region", v.Region)
	}
	if v.Address != nil {
		words = append(words, "at", address(*v.Address))
	}
	return strings.Join(words, " ")
}
