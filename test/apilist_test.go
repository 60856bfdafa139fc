package test

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// listing gathers a line for each name that is shown, and for each type that those need.
type listing struct {
	*testing.T
	lines []string
	seen  map[*types.Named]bool
	// aliases has the name by which users know a type of an internal package.
	aliases map[string]string
}

func listAPI(t *testing.T) []string {
	files := goList(t, "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}")
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(files[strings.TrimPrefix(path, module)][0])
	})
	l := &listing{T: t, seen: map[*types.Named]bool{}, aliases: map[string]string{}}
	scopes := map[string]*types.Scope{}
	for dir := range shown {
		p, err := compiled.Import(module + dir)
		if err != nil {
			t.Fatal(err)
		}
		scopes[dir] = p.Scope()
		l.noteAliases(p.Scope())
	}
	for dir, names := range shown {
		l.add(dir, "package")
		for name := range strings.FieldsSeq(names) {
			name, method, _ := strings.Cut(name, ".")
			o := scopes[dir].Lookup(name)
			if o == nil {
				t.Fatalf("%s.%s is gone, which breaks users", dir, name)
			}
			l.object(o, method)
		}
	}
	slices.Sort(l.lines)
	return l.lines
}

var internalName = regexp.MustCompile(`[\w/]*\binternal/[\w/]+\.\w+`)

func (l *listing) noteAliases(scope *types.Scope) {
	for _, name := range scope.Names() {
		if o, ok := scope.Lookup(name).(*types.TypeName); ok && o.IsAlias() && o.Exported() {
			l.aliases[spell(o.Type())] = nameOf(o)
		}
	}
}

func dirOf(p *types.Package) string { return strings.TrimPrefix(p.Path(), module) }
func nameOf(o types.Object) string  { return dirOf(o.Pkg()) + "." + o.Name() }

// spell leaves out the names of parameters, which callers do not see.
func spell(t types.Type) string {
	f, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(types.Unalias(t), dirOf)
	}
	tuple := func(vars *types.Tuple) (all []string) {
		for v := range vars.Variables() {
			all = append(all, spell(v.Type()))
		}
		return all
	}
	in, out := tuple(f.Params()), tuple(f.Results())
	if f.Variadic() {
		in[len(in)-1] = "..." + in[len(in)-1][len("[]"):]
	}
	return strings.TrimSuffix(fmt.Sprintf("func%s(%s) (%s)", parameters(f.TypeParams()), strings.Join(in, ", "), strings.Join(out, ", ")), " ()")
}

func parameters(list *types.TypeParamList) (text string) {
	for p := range list.TypeParams() {
		text += fmt.Sprintf("[%v %s]", p, spell(p.Constraint()))
	}
	return text
}

func (l *listing) add(words ...string) {
	l.lines = append(l.lines, internalName.ReplaceAllStringFunc(strings.Join(words, " "), func(internal string) string {
		if l.aliases[internal] == "" {
			l.Errorf("%s needs %s, which users cannot name: give it an alias", words[0], internal)
		}
		return l.aliases[internal]
	})+"\n")
}

// object lists a name, and of a type the method that is given, or all for *.
func (l *listing) object(o types.Object, method string) {
	l.need(o.Type())
	switch o := o.(type) {
	case *types.Const:
		l.add(nameOf(o), "const", spell(o.Type()), "=", o.Val().ExactString())
	case *types.Var:
		l.add(nameOf(o), "var", spell(o.Type()))
	case *types.Func:
		l.add(nameOf(o), spell(o.Type()))
	case *types.TypeName:
		for m := range types.NewMethodSet(types.NewPointer(o.Type())).Methods() {
			if m.Obj().Exported() && (method == "*" || method == m.Obj().Name()) {
				l.method(nameOf(o), m.Obj())
			}
		}
	}
}

func (l *listing) method(receiver string, m types.Object) {
	l.add(receiver+"."+m.Name(), "method"+strings.TrimPrefix(spell(m.Type()), "func"))
	l.need(m.Type())
}

// need lists the types of covey's that t is made of.
func (l *listing) need(t types.Type) {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		l.named(t.Origin())
	case *types.Signature:
		for _, v := range slices.Concat(slices.Collect(t.Params().Variables()), slices.Collect(t.Results().Variables())) {
			l.need(v.Type())
		}
	case *types.Map:
		l.need(t.Key())
		l.need(t.Elem())
	case interface{ Elem() types.Type }:
		l.need(t.Elem())
	}
}

func (l *listing) named(t *types.Named) {
	if p := t.Obj().Pkg(); p == nil || !strings.HasPrefix(p.Path(), module) || l.seen[t] {
		return
	}
	l.seen[t] = true
	name, kind := nameOf(t.Obj()), "type"+parameters(t.TypeParams())
	switch under := t.Underlying().(type) {
	case *types.Struct:
		l.add(name, kind, "struct")
		l.fields(name, under)
	case *types.Interface:
		methods := slices.Collect(under.Methods())
		if slices.Contains(opaque, name) || slices.ContainsFunc(methods, func(m *types.Func) bool { return !m.Exported() }) {
			l.add(name, kind, "interface, opaque")
			return
		}
		// Users may implement it, so a new method changes this line.
		l.add(name, kind, fmt.Sprint("interface of ", len(methods)))
		for _, m := range methods {
			l.method(name, m)
		}
	default:
		l.add(name, kind, spell(under))
		l.need(under)
	}
}

func (l *listing) fields(name string, s *types.Struct) {
	for f := range s.Fields() {
		if spell(f.Type()) == "internal/host.Machine" {
			continue // only the fault simulation sets it
		}
		if f.Exported() {
			l.add(name+"."+f.Name(), map[bool]string{false: "field", true: "embedded"}[f.Embedded()], spell(f.Type()))
			l.need(f.Type())
		} else if inner, isStruct := f.Type().Underlying().(*types.Struct); f.Embedded() && isStruct {
			l.fields(name, inner)
		}
	}
}
