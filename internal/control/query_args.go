package control

import "github.com/osierfs/osier/internal/query"

// queryArgs are the arguments of find, grep and export. Release 1.0.0 gave those three one
// form on the wire, so they share this type. Any other operation has a type of its own.
type queryArgs struct {
	Query queryOptions `json:",omitzero"`
}

type queryOptions struct {
	// Text is find's glob, grep's pattern, or the name in the archive for a lone file that
	// is exported. It is not a string, because it may hold any bytes.
	Text     []byte
	Bytes    bool              // for find: see match.Glob
	Grep     query.GrepOptions // for grep, with the pattern left out
	ForOsier bool              // for export: see transfer.ExportOptions
}
