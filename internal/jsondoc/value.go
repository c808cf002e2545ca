package jsondoc

import (
	"bytes"
	"encoding/json"
	"slices"
	"strconv"
)

// Kind is the JSON type of a value.
type Kind uint8

// The kinds.
const (
	Null Kind = iota
	Bool
	Number
	String
	Array
	Object
)

// String names the kind as a message would.
func (k Kind) String() string {
	return [...]string{"null", "true or false", "a number", "a string", "a list", "an object"}[k]
}

// Value is one JSON value and its place in the file.
type Value struct {
	Kind Kind
	// Text is a string's content, or a number or boolean as written.
	Text string
	// Key is the name that the value has in its object.
	Key string
	// Children are a list's items or an object's members, in the file's order.
	Children []*Value

	offset, keyOffset int32
}

// NewString returns a string that is in no file.
func NewString(text string) *Value { return &Value{Kind: String, Text: text} }

// NewNumber returns a number that is in no file.
func NewNumber(number uint64) *Value {
	return &Value{Kind: Number, Text: strconv.FormatUint(number, 10)}
}

// Get returns an object's member. It is nil if that is absent or null, or if v is.
func (v *Value) Get(key string) *Value {
	if v == nil || v.Kind != Object {
		return nil
	}
	for _, member := range v.Children {
		if member.Key == key && member.Kind != Null {
			return member
		}
	}
	return nil
}

// Set replaces an object's member, or adds it at the end. Problems with it
// are reported where the old member was, or else at the object.
func (v *Value) Set(key string, member *Value) {
	member.Key, member.offset, member.keyOffset = key, v.offset, v.offset
	for i, old := range v.Children {
		if old.Key == key {
			member.offset, member.keyOffset = old.offset, old.keyOffset
			v.Children[i] = member
			return
		}
	}
	v.Children = append(v.Children, member)
}

// Delete removes members from an object.
func (v *Value) Delete(keys ...string) {
	v.Children = slices.DeleteFunc(v.Children, func(member *Value) bool { return slices.Contains(keys, member.Key) })
}

// Clone returns a deep copy.
func (v *Value) Clone() *Value {
	clone := *v
	clone.Children = make([]*Value, len(v.Children))
	for i, child := range v.Children {
		clone.Children[i] = child.Clone()
	}
	return &clone
}

// JSON gives v as plain, compact JSON. The bytes depend on nothing but v, not
// even on the Go release, so they may be hashed.
func (v *Value) JSON() json.RawMessage {
	var out bytes.Buffer
	v.encode(&out)
	return out.Bytes()
}

func (v *Value) encode(out *bytes.Buffer) {
	switch v.Kind {
	case Null:
		out.WriteString("null")
	case Bool, Number:
		out.WriteString(v.Text)
	case String:
		quote(out, v.Text)
	case Array, Object:
		brackets := "[]"
		if v.Kind == Object {
			brackets = "{}"
		}
		out.WriteByte(brackets[0])
		for i, child := range v.Children {
			if i > 0 {
				out.WriteByte(',')
			}
			if v.Kind == Object {
				quote(out, child.Key)
				out.WriteByte(':')
			}
			child.encode(out)
		}
		out.WriteByte(brackets[1])
	}
}

func quote(out *bytes.Buffer, text string) {
	const digits = "0123456789abcdef"
	out.WriteByte('"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			out.WriteByte('\\')
			out.WriteRune(r)
		case r == '\n':
			out.WriteString(`\n`)
		case r < ' ' || r == 0x7F:
			out.Write([]byte{'\\', 'u', '0', '0', digits[r>>4], digits[r&0xF]})
		default:
			out.WriteRune(r)
		}
	}
	out.WriteByte('"')
}
