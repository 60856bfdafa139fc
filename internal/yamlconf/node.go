package yamlconf

import (
	"strconv"

	"go.yaml.in/yaml/v4"
)

// Node is a value in a file. One that is absent is null.
type Node struct {
	Place
	Name string // the last part of its key
	node *yaml.Node
}

// IsNull reports whether the value is absent or empty.
func (n Node) IsNull() bool { return n.node == nil || n.node.ShortTag() == "!!null" }

// IsList reports whether the value is a list.
func (n Node) IsList() bool { return n.node != nil && n.node.Kind == yaml.SequenceNode }

// IsMap reports whether the value has keys.
func (n Node) IsMap() bool { return n.node != nil && n.node.Kind == yaml.MappingNode }

// Text returns a single value as it is written.
func (n Node) Text() string {
	if n.IsNull() {
		return ""
	}
	return n.node.Value
}

// Children returns the items of a list or the entries of a map, in order. It
// follows aliases, and leaves repeated keys to the caller.
func (n Node) Children() []Node {
	var children []Node
	switch {
	case n.IsList():
		for i, item := range n.node.Content {
			children = append(children, n.child(strconv.Itoa(i), item.Line, item))
		}
	case n.IsMap():
		for i := 0; i < len(n.node.Content); i += 2 {
			key := n.node.Content[i]
			children = append(children, n.child(key.Value, key.Line, n.node.Content[i+1]))
		}
	}
	return children
}

// Get returns the last entry of a name, and whether there is one.
func (n Node) Get(name string) (Node, bool) {
	found, ok := n.child(name, n.Line, nil), false
	if n.IsMap() {
		for i := 0; i < len(n.node.Content); i += 2 {
			if key := n.node.Content[i]; key.Value == name {
				found, ok = n.child(name, key.Line, n.node.Content[i+1]), true
			}
		}
	}
	return found, ok
}

func (n Node) child(name string, line int, value *yaml.Node) Node {
	if value != nil && value.Kind == yaml.AliasNode {
		value = value.Alias
	}
	key := name
	if n.Key != "" {
		key = n.Key + "." + name
	}
	return Node{Place{n.File, line, key}, name, value}
}

// fits reports whether a value, with its aliases unfolded, is within the depth
// and the budget of values. An alias may point at a value that contains it.
func fits(n *yaml.Node, depth int, budget *int) bool {
	*budget--
	if *budget < 0 || depth == 0 {
		return false
	}
	if n.Kind == yaml.AliasNode {
		return fits(n.Alias, depth-1, budget)
	}
	for _, child := range n.Content {
		if !fits(child, depth-1, budget) {
			return false
		}
	}
	return true
}
