package volume_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"

	"github.com/osierfs/osier/volume"
)

func must(errs ...error) {
	if err := errors.Join(errs...); err != nil {
		log.Fatal(err)
	}
}

func Example() {
	dir, err := os.MkdirTemp("", "example")
	must(err)
	v, err := volume.Open(dir, nil)
	must(err)
	defer func() { must(v.Close(), os.RemoveAll(dir)) }()

	must(v.MkdirAll("project/src", 0o755))
	must(v.WriteFile("project/src/main.go", []byte("package main\n"), 0o644))
	must(v.CreateSnapshot("project", "clean"))

	must(v.Clone("project", "experiment"))
	must(v.WriteFile("experiment/src/main.go", []byte("package broken\n"), 0o644))
	must(v.WriteFile("experiment/notes", nil, 0o644))
	for change, err := range v.Diff(context.Background(), "project", "experiment") {
		must(err)
		fmt.Println(change.Kind, change.Path)
	}

	must(v.RestoreSnapshot("experiment", "clean"))
	fmt.Println(fs.Glob(v.FS(), "experiment/*"))
	// Output:
	// A notes
	// M src/main.go
	// [experiment/src] <nil>
}
