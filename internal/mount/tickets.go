package mount

import (
	"crypto/rand"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mountcall"
	"github.com/osierfs/osier/internal/vfs"
)

// A ticket is a random string by which a command names a directory to the daemon. The command gets
// one with an ioctl on the open directory, so holding it proves that the kernel let the command
// open that directory. docs/authority.md describes the whole scheme.

// ticketLife is the least time for which a ticket that nobody redeems is kept.
const ticketLife = 5 * time.Minute

// Rights are what the kernel has let a caller do with a directory, besides opening it.
type Rights uint8

// Package mountcall says how a command proves each right.
const (
	// WritableMount means that the caller reached the directory through a mount that is not read-only.
	WritableMount Rights = 1 << iota
	// WritableDir means that the caller may make and remove the directory's entries.
	WritableDir
)

// A Claim is what a ticket stands for: who has opened a directory, and what they may do with it.
type Claim struct {
	Dir    *vfs.Handle
	Caller Caller
	Rights Rights
}

// tickets holds the claims that have been issued and not yet redeemed.
type tickets struct {
	// prefix starts every ticket. It is random for each mount, so no stored name can be mistaken for a
	// reserved one.
	prefix string

	mu sync.Mutex
	// Claims are kept by ticket, in two generations. They expire when the older one is dropped.
	newer, older map[string]*Claim
	newerSince   time.Time
}

func (t *tickets) init() { t.prefix = rand.Text()[:mountcall.TicketBytes/2] }

func (t *tickets) newTicket() string { return t.prefix + rand.Text()[:mountcall.TicketBytes/2] }

func (t *tickets) issue(c Claim) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.newerSince) > ticketLife {
		t.newer, t.older = map[string]*Claim{}, t.newer
		t.newerSince = time.Now()
	}
	ticket := t.newTicket()
	t.newer[ticket] = &c
	return ticket
}

func (t *tickets) findLocked(ticket string) *Claim {
	if c := t.newer[ticket]; c != nil {
		return c
	}
	return t.older[ticket]
}

func (t *tickets) has(ticket string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.findLocked(ticket) != nil
}

// grant adds rights to a ticket for dir. It answers a request that the kernel sends only for a caller
// with those rights.
func (t *tickets) grant(ticket string, dir *vfs.Handle, rights Rights) fuse.Status {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.findLocked(ticket)
	if c == nil || c.Dir != dir {
		return fuse.EPERM
	}
	c.Rights |= rights
	return fuse.Status(mountcall.Claimed)
}

// Redeem uses up a ticket, and returns its claim. The caller must release the claim's directory.
func (m *Mount) Redeem(ticket string) (Claim, error) {
	if ticket == "" {
		return Claim{}, errors.New("the mount's daemon is of a later release than this program: upgrade the program")
	}
	t := &m.fs.tickets
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.findLocked(ticket)
	delete(t.newer, ticket)
	delete(t.older, ticket)
	if c == nil || !c.Dir.Retain() {
		return Claim{}, errors.New("the command took too long to start: run it again")
	}
	return *c, nil
}

// isReserved reports whether a name is reserved for a ticket or a parked tree. No file may have such a
// name.
func (f *fileSystem) isReserved(name string) bool {
	return strings.HasPrefix(name, mountcall.ClaimPrefix) && strings.HasPrefix(ticketIn(name), f.tickets.prefix)
}

func (f *fileSystem) newReservedName() string { return mountcall.ClaimPrefix + f.tickets.newTicket() }

func ticketIn(reservedName string) string { return reservedName[len(mountcall.ClaimPrefix):] }

// Ioctl serves the calls of package mountcall: those of a tunnel, and the one that tells a command
// where the daemon's socket is and issues it a ticket.
func (f *fileSystem) Ioctl(_ <-chan struct{}, in *fuse.IoctlIn, input []byte, out *fuse.IoctlOut, reply []byte) fuse.Status {
	h := f.nodes.get(in.NodeId)
	caller := callerOf(in.Caller)
	clear(reply)
	if call, ok := mountcall.TunnelCallOf(in.Cmd); ok && len(input) >= mountcall.TicketBytes {
		n, status := f.tunnelCall(call, caller, string(input[:mountcall.TicketBytes]), input[mountcall.TicketBytes:], reply)
		out.Result = int32(n)
		return status
	}
	if in.Cmd != mountcall.Ioctl && in.Cmd != mountcall.TicketlessIoctl || !h.IsDir() {
		return fuse.Status(unix.ENOTTY)
	}
	at := mountcall.Location{Socket: f.socket, Node: h.ID()}
	if in.Cmd == mountcall.Ioctl && MayCommand(caller.UID) {
		at.Ticket = f.tickets.issue(Claim{Dir: h, Caller: caller})
	}
	copy(reply, at.Reply())
	return fuse.OK
}
