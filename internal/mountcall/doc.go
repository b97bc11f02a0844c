// Package mountcall lets a process find and call the daemon that serves a directory, using
// nothing but system calls. It owns the ioctls that the two exchange. Package mount
// answers them, and package control builds the full set of commands on them.
//
//   - location.go asks a directory for its daemon's socket, and for a ticket.
//   - tunnel.go reaches the daemon through the mount, when the socket is out of reach.
//   - client.go sends the two requests that must be cheap to start: clone and remove.
//   - startup.go runs those two for the osier program, before its libraries start.
//
// # Tickets
//
// A ticket is the daemon's record that a caller could open a directory. The caller adds
// the right to change the directory by making a system call that the kernel passes on only
// if the caller has that right (see [Location.ClaimWrite]). A request then names its
// directories by their tickets. So the kernel, and the caller's own mounts, decide what a
// command may do. docs/authority.md has the rules.
//
// # Start-up
//
// [RunPlainCommand] saves time only if Go initializes this package before the libraries.
// So the package must not import os, nor anything that Go initializes after os. That rules
// out fmt, strings, bytes and encoding/json, which is why some code here is written out
// by hand. The lint rule "early-init" lists the imports that are allowed.
//
// Importing the package has no side effect. It must never have an init function, since
// the daemon, tests and other programs import it too.
package mountcall
