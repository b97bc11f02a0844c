package kv_test

import (
	"fmt"
	"log"
	"os"

	"github.com/osierfs/osier/kv"
)

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func open() (db *kv.DB, remove func()) {
	dir, err := os.MkdirTemp("", "example")
	must(err)
	db, err = kv.Open(dir, nil)
	must(err)
	return db, func() {
		must(db.Close())
		must(os.RemoveAll(dir))
	}
}

func Example() {
	db, remove := open()
	defer remove()

	var b kv.Batch
	b.Put([]byte("prod/alice"), []byte("admin"))
	b.Put([]byte("prod/bob"), []byte("guest"))
	must(db.ApplySync(&b))

	// A test gets its own copy of the data, however much that is.
	must(db.Clone([]byte("prod/"), []byte("test/")))
	must(db.Put([]byte("test/bob"), []byte("admin")))

	for e, err := range db.Ascend(kv.Range{}) {
		must(err)
		fmt.Printf("%s %s\n", e.Key, e.Value)
	}
	// Output:
	// prod/alice admin
	// prod/bob guest
	// test/alice admin
	// test/bob admin
}

func ExampleDB_CreateSnapshot() {
	db, remove := open()
	defer remove()
	must(db.Put([]byte("users/1"), []byte("Ada")))
	must(db.Put([]byte("users/2"), []byte("Bea")))
	must(db.Put([]byte("cache/1"), []byte("not worth keeping")))

	must(db.CreateSnapshot("monday", []byte("users/")))
	must(db.DeleteRange(kv.Prefix([]byte("users/"))))

	monday, err := db.OpenSnapshot("monday")
	must(err)
	defer monday.Close()
	for e, err := range monday.Descend(kv.Range{}) {
		must(err)
		fmt.Printf("%s %s\n", e.Key, e.Value)
	}
	// Output:
	// users/2 Bea
	// users/1 Ada
}

func ExampleDB_Patch() {
	db, remove := open()
	defer remove()
	must(db.Put([]byte("page"), []byte("hello, world")))
	must(db.Patch([]byte("page"), 7, []byte("Osier")))

	value, err := db.Get([]byte("page"))
	fmt.Println(string(value), err)
	// Output: hello, Osier <nil>
}
