package isolate

import "github.com/osierfs/osier/internal/wire"

// A Plan says what a command sees. Its paths are absolute.
type Plan struct {
	// Binds are mounted in order. Each From is looked up before the first of them, so it may be
	// a path that an earlier one hides.
	Binds []Bind
	// WorkDir is the command's working directory. It is looked up after all the binds.
	WorkDir string
}

// A Bind shows From, with the mounts beneath it, at To.
type Bind struct{ From, To string }

// encode returns the plan as the helper receives it:
//
//	working directory | number of binds | from | to | ...
func (p Plan) encode() []byte {
	b := wire.AppendBytes(nil, []byte(p.WorkDir))
	b = wire.AppendInt(b, len(p.Binds))
	for _, bind := range p.Binds {
		b = wire.AppendBytes(b, []byte(bind.From))
		b = wire.AppendBytes(b, []byte(bind.To))
	}
	return b
}

// decodePlan fails for a plan that is cut short.
func decodePlan(b []byte) (Plan, error) {
	r := wire.NewReader(b)
	p := Plan{WorkDir: string(r.Bytes())}
	for range r.Count() {
		p.Binds = append(p.Binds, Bind{From: string(r.Bytes()), To: string(r.Bytes())})
	}
	return p, r.Finish()
}
