// Package git makes git quick and safe in forks. It runs in the command, never in the daemon.
//
//	the monitor  monitor.go sets git up to ask Osier what has changed, and hook.go answers
//	refreshing   refresh.go brings an index up to date before any fork inherits it
//	separating   separate.go finds what ties a fork to its origin's repository, and
//	             owndir.go gives a fork a repository of its own
//	relocating   relocate.go and index.go keep git's untracked cache valid at a fork's path
//	git itself   repository.go and config.go read its files, and program.go runs it
//
// The package keeps two invariants. The monitor may report too much, but never too little.
// And making a fork writes nothing outside the fork, and runs nothing that a repository names.
package git
