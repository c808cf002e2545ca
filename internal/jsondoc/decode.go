package jsondoc

import (
	"encoding"
	"encoding/json"
	"errors"
	"reflect"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Decode fills what into points to from v, as encoding/json would, except that
// keys must match the json tags exactly, an unknown key is an error, and so is
// the absence of a field tagged `jsondoc:"required"`. What the file leaves out or
// sets to null keeps its value. Types with UnmarshalJSON or UnmarshalText read
// themselves, and their errors get a line and column too. The problems are left
// for Err, so that the caller can Report its own beside them.
func (d *Document) Decode(v *Value, into any) { d.decode(v, reflect.ValueOf(into).Elem()) }

func (d *Document) decode(v *Value, into reflect.Value) {
	if v == nil || v.Kind == Null && v.Key != "" {
		return
	}
	switch self := into.Addr().Interface().(type) {
	case json.Unmarshaler:
		d.Report(v, self.UnmarshalJSON(v.JSON()))
		return
	case encoding.TextUnmarshaler:
		if d.Is(v, String, Number) {
			d.Report(v, self.UnmarshalText([]byte(v.Text)))
		}
		return
	}
	switch into.Kind() {
	case reflect.Pointer:
		if into.IsNil() {
			into.Set(reflect.New(into.Type().Elem()))
		}
		d.decode(v, into.Elem())
	case reflect.Struct:
		d.decodeStruct(v, into)
	case reflect.Map:
		d.decodeMap(v, into)
	case reflect.Slice:
		if d.Is(v, Array) {
			into.Set(reflect.MakeSlice(into.Type(), len(v.Children), len(v.Children)))
			for i, item := range v.Children {
				d.decode(item, into.Index(i))
			}
		}
	default:
		d.decodeScalar(v, into)
	}
}

func (d *Document) decodeStruct(v *Value, into reflect.Value) {
	var keys []string
	var fields []reflect.StructField
	for _, field := range reflect.VisibleFields(into.Type()) {
		key, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if key != "" && key != "-" {
			keys, fields = append(keys, key), append(fields, field)
		}
	}
	if !d.HasOnly(v, keys...) {
		return
	}
	for i, field := range fields {
		if field.Tag.Get("jsondoc") == "required" {
			d.Require(v, keys[i])
		}
		d.decode(v.Get(keys[i]), into.FieldByIndex(field.Index))
	}
}

func (d *Document) decodeMap(v *Value, into reflect.Value) {
	if !d.Is(v, Object) {
		return
	}
	if into.IsNil() {
		into.Set(reflect.MakeMap(into.Type()))
	}
	for _, member := range v.Children {
		element := reflect.New(into.Type().Elem()).Elem()
		d.decode(member, element)
		into.SetMapIndex(reflect.ValueOf(member.Key).Convert(into.Type().Key()), element)
	}
}

func (d *Document) decodeScalar(v *Value, into reflect.Value) {
	kind := Number
	switch into.Kind() {
	case reflect.String:
		kind = String
	case reflect.Bool:
		kind = Bool
	case reflect.Interface:
		kind = v.Kind
	}
	if !d.Is(v, kind) {
		return
	}
	err := json.Unmarshal(v.JSON(), into.Addr().Interface())
	if _, unfit := errors.AsType[*json.UnmarshalTypeError](err); unfit {
		err = problem.BadInput("bad-number", "%s cannot be %.40s", subject(v), v.Text).
			WithHint("give a whole number within the range of %s", into.Kind())
	}
	d.Report(v, err)
}
