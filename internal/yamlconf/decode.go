package yamlconf

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"regexp"
	"strings"
	"time"

	"go.yaml.in/yaml/v4"
)

// Decode sets the parts of *into that the node mentions, by their yaml tags.
// A key with no value keeps its default, and a list replaces it.
func Decode[T any](n Node, into *T) (Places, error) {
	d := decoder{places: Places{}}
	tree, err := d.prepare(n, reflect.TypeFor[T]())
	if err != nil || n.IsNull() {
		return d.places, err
	}
	// The library's search for repeated keys is quadratic, so prepare has done that.
	err = tree.Load(into, yaml.WithKnownFields(), yaml.WithUniqueKeys(false))
	if refusal, ok := errors.AsType[*yaml.LoadError](err); ok {
		err = d.explainers[refusal.Mark.Line](refusal.Unwrap())
	}
	return d.places, err
}

// decoder copies a value for the library to load, with its aliases unfolded.
// The library tells only the line of what it refuses, which keys may share. So
// a copy's line is its index here.
type decoder struct {
	places     Places
	explainers []func(refusal error) error
}

func (d *decoder) newNode(explain func(error) error) *yaml.Node {
	d.explainers = append(d.explainers, explain)
	return &yaml.Node{Kind: yaml.ScalarNode, Line: len(d.explainers) - 1}
}

// prepare returns the copy of n that will set a t.
func (d *decoder) prepare(n Node, t reflect.Type) (*yaml.Node, error) {
	if first, ok := d.places[n.Key]; ok {
		return nil, n.Errorf("this key is set already, on line %d", first.Line)
	}
	d.places[n.Key] = n.Place
	out := d.newNode(func(refusal error) error { return badValue(n, t, refusal) })
	switch {
	case n.IsList() || n.IsMap():
		out.Kind = n.node.Kind
	case n.IsNull() && kindOf(t) == reflect.Struct: // the library would drop it from a list
		out.Kind = yaml.MappingNode
	case n.IsNull() && isInteger(t):
		out.Tag, out.Value = scalar(fmt.Sprint(reflect.Zero(t)), t)
	default:
		out.Tag, out.Value = scalar(n.Text(), t)
	}
	for _, child := range n.Children() {
		childType, known := typeOfChild(t, child.Name)
		value, err := d.prepare(child, childType)
		switch {
		case err != nil:
			return nil, err
		case n.IsList():
			out.Content = append(out.Content, value)
		case child.IsNull() && known && t.Kind() == reflect.Struct: // the library would clear the default
		default:
			key := d.newNode(func(refusal error) error { return badKey(child, t, refusal) })
			key.SetString(child.Name)
			out.Content = append(out.Content, key, value)
		}
	}
	return out, nil
}

var numberOrBool = regexp.MustCompile(`^(?:([-+]?)0*(\d+(?:\.\d+)?)|(0x[\da-f]+|true|false))$`)

// scalar has the library go by the type, and not by the look of the text or its
// quotes. So 001 keeps its digits as a name, and 010 is ten as a number, not eight.
func scalar(text string, t reflect.Type) (tag, value string) {
	switch {
	case t == reflect.TypeFor[netip.Prefix]():
		if addr, err := netip.ParseAddr(text); err == nil {
			text = netip.PrefixFrom(addr, addr.BitLen()).String()
		}
	case kindOf(t) != reflect.String:
		text = strings.ToLower(strings.ReplaceAll(text, "_", ""))
		if numberOrBool.MatchString(text) {
			return "", numberOrBool.ReplaceAllString(text, "$1$2$3")
		}
	}
	return "!!str", text
}

// kindOf is String for every type that is written as text.
func kindOf(t reflect.Type) reflect.Kind {
	if t == reflect.TypeFor[time.Duration]() || reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return reflect.String
	}
	return t.Kind()
}

func isInteger(t reflect.Type) bool { return reflect.Zero(t).CanInt() || reflect.Zero(t).CanUint() }

// typeOfChild returns string for a child that a t cannot have.
func typeOfChild(t reflect.Type, name string) (child reflect.Type, known bool) {
	switch kindOf(t) {
	case reflect.Slice, reflect.Map:
		return t.Elem(), true
	case reflect.Struct:
		if field, ok := Fields(reflect.Zero(t))[name]; ok {
			return field.Type(), true
		}
	}
	return reflect.TypeFor[string](), false
}

// Fields returns the fields of a struct by their keys.
func Fields(v reflect.Value) map[string]reflect.Value {
	fields := map[string]reflect.Value{}
	for field, value := range v.Fields() {
		name, option, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		switch {
		case option == "inline":
			maps.Copy(fields, Fields(value))
		case field.IsExported() && name != "-":
			fields[cmp.Or(name, strings.ToLower(field.Name))] = value
		}
	}
	return fields
}
