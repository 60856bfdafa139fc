package test

import (
	"cmp"
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/testenv"
)

var updateAPI = flag.Bool("update", false, "rewrite "+apiFile)

const apiFile = "testdata/api.txt"

// The listing is the promise of docs/architecture.md. A line may come, but not go.
func TestAPI(t *testing.T) {
	got := listAPI(t)
	if *updateAPI {
		if err := os.WriteFile(apiFile, []byte(strings.Join(got, "")), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	file, err := os.ReadFile(apiFile)
	if err != nil {
		t.Fatal(err)
	}
	promised := slices.Sorted(strings.Lines(string(file)))
	for _, line := range promised {
		if _, kept := slices.BinarySearch(got, line); !kept {
			t.Errorf("gone or changed, which breaks users: %s", line)
		}
	}
	for _, line := range got {
		if _, known := slices.BinarySearch(promised, line); !known {
			t.Errorf("new: unexport it, or promise it by `go test ./test -run TestAPI -update`: %s", line)
		}
	}
}

// publicPackages reads what the compiler has recorded of them.
func publicPackages(t *testing.T) (public []*types.Package) {
	list := exec.Command("go", "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}", "./...")
	list.Dir = testenv.Root()
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	files := map[string]string{}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	for line := range strings.Lines(string(out)) {
		path, file, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		files[path] = file
		if dir, ours := strings.CutPrefix(path, module); ours && !private.MatchString(dir) {
			p, err := compiled.Import(path)
			if err != nil {
				t.Fatal(err)
			}
			public = append(public, p)
		}
	}
	slices.SortFunc(public, func(a, b *types.Package) int { return cmp.Compare(a.Path(), b.Path()) })
	return public
}

var (
	private      = regexp.MustCompile(`^(cmd|test|models)\b|\binternal/`)
	internalName = regexp.MustCompile(`[\w/]*\binternal/[\w/]+\.\w+`)
)

// listing gathers a line for each name that a user can reach.
type listing struct {
	*testing.T
	lines []string
	// aliases has the public name of each internal type that has one.
	aliases map[string]string
}

func listAPI(t *testing.T) []string {
	var all []types.Object
	l := &listing{T: t, aliases: map[string]string{}}
	for _, p := range publicPackages(t) {
		for _, name := range p.Scope().Names() {
			o := p.Scope().Lookup(name)
			if !o.Exported() {
				continue
			}
			if all = append(all, o); isAlias(o) && internalName.MatchString(spell(o.Type())) {
				l.aliases[spell(o.Type())] = cmp.Or(l.aliases[spell(o.Type())], nameOf(o))
			}
		}
	}
	for _, o := range all {
		l.object(o)
	}
	slices.Sort(l.lines)
	return l.lines
}

func isAlias(o types.Object) bool {
	name, ok := o.(*types.TypeName)
	return ok && name.IsAlias()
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

func (l *listing) add(name string, what ...string) {
	l.lines = append(l.lines, name+" "+internalName.ReplaceAllStringFunc(strings.Join(what, " "), func(internal string) string {
		if l.aliases[internal] == "" {
			l.Errorf("%s needs %s, which users cannot name: give it an alias", name, internal)
		}
		return l.aliases[internal]
	})+"\n")
}

func (l *listing) object(o types.Object) {
	name := nameOf(o)
	switch o := o.(type) {
	case *types.Const:
		l.add(name, "const", spell(o.Type()), "=", o.Val().ExactString())
	case *types.Func:
		l.add(name, spell(o.Type()))
	case *types.Var:
		if l.add(name, "var", spell(o.Type())); spell(o.Type()) != "error" {
			l.Errorf("%s is a variable, which any importer could change", name)
		}
	case *types.TypeName:
		if o.IsAlias() && l.aliases[spell(o.Type())] != name {
			l.add(name, "=", spell(o.Type()))
		} else {
			l.named(name, types.Unalias(o.Type()).(*types.Named))
		}
	}
}

func (l *listing) named(name string, t *types.Named) {
	kind, pointer := "type"+parameters(t.TypeParams()), types.Type(types.NewPointer(t))
	switch under := t.Underlying().(type) {
	case *types.Struct:
		l.add(name, kind, "struct")
		l.fields(name, under)
	case *types.Interface:
		// Users may implement an open one, so a new method changes this line.
		shape := fmt.Sprint("interface of ", under.NumMethods())
		for m := range under.Methods() {
			if !m.Exported() {
				shape = "interface, sealed"
			}
		}
		l.add(name, kind, shape)
		pointer = t
	default:
		l.add(name, kind, spell(under))
	}
	onValue := types.NewMethodSet(t)
	for m := range types.NewMethodSet(pointer).Methods() {
		receiver := "method"
		if onValue.Lookup(nil, m.Obj().Name()) == nil {
			receiver = "*method"
		}
		if m.Obj().Exported() {
			l.add(name+"."+m.Obj().Name(), receiver+strings.TrimPrefix(spell(m.Type()), "func"))
		}
	}
}

func (l *listing) fields(name string, s *types.Struct) {
	for f := range s.Fields() {
		inner, isStruct := f.Type().Underlying().(*types.Struct)
		switch {
		case spell(f.Type()) == "internal/sealed.Mark": // it holds nothing
		case f.Exported() && f.Embedded():
			l.add(name+"."+f.Name(), "embedded", spell(f.Type()))
		case f.Exported():
			l.add(name+"."+f.Name(), "field", spell(f.Type()))
		case f.Embedded() && isStruct:
			l.fields(name, inner)
		}
	}
}
