package store

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// groupKey is equal for names that mean one group. It is the compatibility caseless
// match of the Unicode Standard (3.13), with one space between words.
func groupKey(name string) string {
	fold := cases.Fold()
	name = norm.NFKD.String(fold.String(norm.NFD.String(name)))
	name = norm.NFKD.String(fold.String(name))
	return strings.Join(strings.Fields(name), " ")
}

// GroupNames matches names to groups. Names that differ only in case, spaces or
// Unicode form mean one group, which keeps the spelling that it was given first.
//
// An older database may hold several groups with such names. Each of them is found
// by its exact name, and any other spelling is ambiguous.
type GroupNames struct {
	byKey    map[string][]string
	resolved map[string]string // what each name that has been seen stands for
}

// NamesOf returns the names of some groups.
func NamesOf(groups []Group) *GroupNames {
	n := &GroupNames{byKey: map[string][]string{}, resolved: map[string]string{"": ""}}
	for _, g := range groups {
		key := groupKey(g.Name)
		n.byKey[key], n.resolved[g.Name] = append(n.byKey[key], g.Name), g.Name
	}
	return n
}

// Resolve returns the name of the group that name means. If there is none, name
// becomes the spelling of a new one. An ambiguous name is an ErrInvalid.
func (n *GroupNames) Resolve(name string) (string, error) {
	if known, ok := n.resolved[name]; ok {
		return known, nil
	}
	key := groupKey(name)
	if n.byKey[key] == nil {
		n.byKey[key] = []string{name}
	}
	matches := n.byKey[key]
	if len(matches) > 1 {
		return "", fmt.Errorf("the group name %q is %w: it could mean any of %+q, so write one of them exactly",
			name, ErrInvalid, slices.Sorted(slices.Values(matches)))
	}
	n.resolved[name] = matches[0]
	return matches[0], nil
}

// Place gives a subscriber's group the name that Resolve returns.
func (n *GroupNames) Place(s *Subscriber) (err error) {
	s.Group, err = n.Resolve(s.Group)
	if err != nil {
		return fmt.Errorf("subscriber %v: %w", s.IMSI, err)
	}
	return nil
}

// Introduce takes the names of an import in the order of its file, so that a new
// group gets the first spelling whatever the order in which subscribers are stored.
func (n *GroupNames) Introduce(names []string) {
	for _, name := range names {
		_, _ = n.Resolve(name) // Place reports an ambiguous one, with its subscriber
	}
}

// CheckFree fails with ErrExists if name means a group that exists.
func (n *GroupNames) CheckFree(name string) error {
	if matches := n.byKey[groupKey(name)]; len(matches) > 0 {
		return fmt.Errorf("group %q %w", matches[0], ErrExists)
	}
	return nil
}

// FindGroup returns the group that name means. It fails with ErrNotFound, or as
// [GroupNames.Resolve] does.
func FindGroup(groups []Group, name string) (Group, error) {
	name, err := NamesOf(groups).Resolve(name)
	if err != nil {
		return Group{}, err
	}
	at := slices.IndexFunc(groups, func(g Group) bool { return g.Name == name })
	if at < 0 {
		return Group{}, fmt.Errorf("group %q %w", name, ErrNotFound)
	}
	return groups[at], nil
}

// CheckExactName fails with ErrNotFound unless name is spelt as the group's is. A
// deletion needs that, or to repeat one could remove a second group with a like name.
func (g Group) CheckExactName(name string) error {
	if name != g.Name {
		return fmt.Errorf("group %q %w: to delete %+q, write its name exactly", name, ErrNotFound, g.Name)
	}
	return nil
}
