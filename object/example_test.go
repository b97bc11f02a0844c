package object_test

import (
	"fmt"
	"io"
	"log"
	"os"
	"strings"

	"github.com/osierfs/osier/object"
)

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	dir, err := os.MkdirTemp("", "example")
	must(err)
	defer func() { must(os.RemoveAll(dir)) }()
	store, err := object.Open(dir, nil)
	must(err)
	defer store.Close()
	must(store.CreateBucket("reports"))

	// The report, its type and its line in the index appear together or not at all.
	must(store.Update(func(tx *object.Tx) error {
		if err := tx.Put("reports", "2026/q4", strings.NewReader("All is well.\n")); err != nil {
			return err
		}
		if err := tx.SetAttr("reports", "2026/q4", "type", "text/plain"); err != nil {
			return err
		}
		return tx.Append("reports", "index", []byte("2026/q4\n"))
	}))
	must(store.Update(func(tx *object.Tx) error { return tx.CloneBucket("reports", "drafts") }))

	for info, err := range store.List("drafts", "", "") {
		must(err)
		fmt.Println(info.Key, info.Size, info.Attrs)
	}
	r, err := store.Open("drafts", "2026/q4")
	must(err)
	defer r.Close()
	_, err = io.Copy(os.Stdout, r)
	must(err)
	// Output:
	// 2026/q4 13 map[type:text/plain]
	// index 8 map[]
	// All is well.
}
