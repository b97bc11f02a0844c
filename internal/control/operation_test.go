package control

import (
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// A declaration is what the tests need to know of any operation in the table.
type declaration interface {
	declared() (_ needs, args, result reflect.Type)
}

func (op *operation[A, R]) declared() (_ needs, args, result reflect.Type) {
	return op.needs, reflect.TypeFor[A](), reflect.TypeFor[R]()
}

func newStore(t *testing.T) *Client {
	t.Helper()
	c, err := OpenStore(t.TempDir(), Creates)
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, c.Close()) })
	return c
}

func TestEachOperationHasItsOwnName(t *testing.T) {
	seen := map[string]bool{}
	for _, op := range table {
		if seen[op.wireName()] {
			t.Errorf("%q is in the table twice", op.wireName())
		}
		seen[op.wireName()] = true
	}
}

// jsonNames returns the names of a struct's fields in lower case, since JSON is decoded without regard to case.
func jsonNames(t reflect.Type) map[string]bool {
	names := map[string]bool{}
	for _, field := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if name == "" {
			name = field.Name
		}
		names[strings.ToLower(name)] = true
	}
	return names
}

func TestArgumentsAndResultsDoNotReuseTheProtocolsNames(t *testing.T) {
	check := func(op string, own, shared reflect.Type) {
		taken := jsonNames(shared)
		for name := range jsonNames(own) {
			if taken[name] {
				t.Errorf("%s: %v and %v both have a field %q", op, own, shared, name)
			}
		}
	}
	for _, op := range table {
		_, args, result := op.(declaration).declared()
		check(op.wireName(), args, reflect.TypeFor[envelope]())
		check(op.wireName(), result, reflect.TypeFor[failure]())
	}
}

func handleNothing(*command, none) (none, error) { return none{}, nil }

func TestAnOperationMustStateItsNeeds(t *testing.T) {
	for what, incomplete := range map[string]needs{
		"nothing":                {},
		"no use":                 {paths: []pathNeed{{kind: entryPath}}},
		"no kind":                {paths: []pathNeed{{use: reads}}},
		"only a forced use":      {paths: []pathNeed{{kind: entryPath, forcedUse: replaces}}},
		"snapshots, but no path": {noPaths: true, snapshots: listsSnapshots},
	} {
		t.Run(what, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("the declaration was accepted")
				}
			}()
			declare("incomplete", handleNothing, incomplete)
		})
	}
}

// A readOnlyView is a Mount whose tickets carry no rights.
type readOnlyView struct{ Mount }

func (v readOnlyView) Redeem(ticket string) (mount.Claim, error) {
	claim, err := v.Mount.Redeem(ticket)
	claim.Rights = 0
	return claim, err
}

// newReadOnlyView returns a client for a store with a directory "a", on which the client has no rights.
func newReadOnlyView(t *testing.T) *Client {
	t.Helper()
	c := newStore(t)
	testkit.Check(t, errorOf(c.Import("a", writeSmallArchive)))
	server := c.route.(*storeRoute).server
	server.mount = readOnlyView{server.mount}
	return c
}

// callAs sends a request for the named operation, with count copies of the path "a".
func callAs(c *Client, name string, kind pathKind, count int) error {
	op := declare(name, handleNothing, needs{paths: []pathNeed{{kind: kind, use: locates}}, lastRepeats: true})
	var on operands
	for range count {
		on.paths = append(on.paths, "a")
	}
	return errorOf(op.call(c, on, none{}))
}

// A client normally fails as it claims a right that it lacks. The server must not rely on that.
func TestServerRefusesTicketsWithoutTheRights(t *testing.T) {
	c := newReadOnlyView(t)
	for _, op := range table {
		needs, _, _ := op.(declaration).declared()
		var rights mount.Rights
		for _, path := range needs.paths {
			rights |= path.use.rights()
		}
		if rights != 0 {
			testkit.WantError(t, op.wireName(), callAs(c, op.wireName(), directoryPath, len(needs.paths)), syscall.EACCES)
		}
	}
}

// A newer program claims only the rights that its operation needs. The answer must be the
// advice to mount again, and not a complaint about rights.
func TestServerSaysWhatItDoesNotKnow(t *testing.T) {
	c := newReadOnlyView(t)
	for what, err := range map[string]error{
		"a new operation":          callAs(c, "from a later release", directoryPath, 1),
		"too few paths":            callAs(c, diffOp.name, directoryPath, 1),
		"too many paths":           callAs(c, duOp.name, directoryPath, 2),
		"an entry for a directory": callAs(c, snapshotDeleteOp.name, entryPath, 1),
	} {
		if !strings.Contains(serverFailure(err).Message, "does not know") {
			t.Errorf("%s: got %v", what, err)
		}
	}
}
