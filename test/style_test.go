package test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"testing"

	"github.com/covey-epc/covey/internal/testenv"
)

// The head of an if or a switch may declare what it tests. Any other statement gets a line of its own.
func TestConditionsHideNoStatement(t *testing.T) {
	files := token.NewFileSet()
	for dir := range imports(t) {
		paths, _ := filepath.Glob(filepath.Join(testenv.Root(), dir, "*.go"))
		for _, path := range paths {
			file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
			if err != nil {
				t.Fatal(err)
			}
			for n := range ast.Preorder(file) {
				head := headOf(n)
				if a, assigns := head.(*ast.AssignStmt); head != nil && (!assigns || a.Tok != token.DEFINE) {
					t.Errorf("%v: move this statement above its condition", files.Position(head.Pos()))
				}
			}
		}
	}
}

func headOf(n ast.Node) ast.Stmt {
	switch s := n.(type) {
	case *ast.IfStmt:
		return s.Init
	case *ast.SwitchStmt:
		return s.Init
	case *ast.TypeSwitchStmt:
		return s.Init
	}
	return nil
}
