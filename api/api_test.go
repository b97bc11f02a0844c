// Package api is the record of what Osier has promised to programs and scripts.
// Each command's own tests hold it to its part.
package api

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/apitest"
	"github.com/osierfs/osier/internal/testing/testkit"
)

const module = "github.com/osierfs/osier/"

// TestPackages covers every package that another module can import.
func TestPackages(t *testing.T) {
	listing, err := exec.Command("go", "list", "-export", "-f", `{{if ne .Name "main"}}{{.ImportPath}} {{.Export}}{{end}}`, "../...").Output()
	testkit.Check(t, err)
	records, err := filepath.Glob("*.txt")
	testkit.Check(t, err)
	for _, record := range records {
		name := strings.TrimSuffix(record, ".txt")
		if !strings.HasPrefix(name, "osier") && !strings.Contains(string(listing), module+name+" ") { // The others are commands'.
			t.Errorf("this breaks what was released: package %s is gone", name)
		}
	}
	for line := range strings.Lines(string(listing)) {
		path, compiled, _ := strings.Cut(strings.TrimSpace(line), " ")
		name := strings.TrimPrefix(path, module)
		if compiled == "" || strings.Contains("/"+name, "/internal/") {
			continue
		}
		t.Run(name, func(t *testing.T) {
			_, err := os.ReadDir("../" + name) // So go test runs this again when the package changes.
			testkit.Check(t, err)
			pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", func(string) (io.ReadCloser, error) { return os.Open(compiled) }).Import(path)
			testkit.Check(t, err)
			lines := describe(pkg)
			if all := strings.Join(lines, "\n"); strings.Contains(all, "/internal/") {
				t.Errorf("it shows an internal type:\n%s", all)
			}
			apitest.Match(t, name+".txt", lines)
		})
	}
}

// A description has a line for each thing that a program can depend on.
type description struct {
	pkg   *types.Package
	lines []string
}

func describe(pkg *types.Package) []string {
	d := &description{pkg: pkg}
	for _, name := range pkg.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch o := pkg.Scope().Lookup(name).(type) {
		case *types.Const:
			d.add(fmt.Sprintf("const %s = %s,", name, o.Val().ExactString()), o.Type())
		case *types.Var:
			d.add("var "+name, o.Type())
		case *types.Func:
			d.add("func "+name, o.Type())
		case *types.TypeName:
			d.addType("type "+name, o.Type())
		}
	}
	return d.lines
}

func (d *description) addType(label string, t types.Type) {
	if s, ok := t.Underlying().(*types.Struct); ok {
		d.lines = append(d.lines, label+" struct")
		opaque := true
		for field := range s.Fields() {
			if field.Exported() {
				opaque = false
				d.add(label+", field "+field.Name(), field.Type())
			}
		}
		if !opaque && types.Comparable(t) {
			d.lines = append(d.lines, label+" is comparable")
		}
	} else {
		d.add(label, t.Underlying())
	}
	onValue := types.NewMethodSet(t)
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if m := method.Obj(); m.Exported() && onValue.Lookup(d.pkg, m.Name()) != nil {
			d.add(label+", value method "+m.Name(), m.Type())
		} else if m.Exported() {
			d.add(label+", method "+m.Name(), m.Type())
		}
	}
}

func (d *description) add(label string, t types.Type) {
	d.lines = append(d.lines, label+" "+types.TypeString(unnamed(t), types.RelativeTo(d.pkg)))
}

// unnamed takes the names off a function's parameters, which are free to change.
func unnamed(t types.Type) types.Type {
	f, ok := t.(*types.Signature)
	if !ok {
		return t
	}
	bare := func(list *types.Tuple) *types.Tuple {
		var vars []*types.Var
		for v := range list.Variables() {
			vars = append(vars, types.NewParam(token.NoPos, nil, "", unnamed(v.Type())))
		}
		return types.NewTuple(vars...)
	}
	return types.NewSignatureType(nil, nil, nil, bare(f.Params()), bare(f.Results()), f.Variadic())
}
