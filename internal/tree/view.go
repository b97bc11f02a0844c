package tree

// A View is the map as it was at one moment: some memtables over a root. It is valid for as long as
// no slot that it can reach is freed, which is for the engine to ensure. It is safe for concurrent
// use.
type View struct {
	Store     *Store
	Memtables []MemtableView // newest first
	Root      Root
}

// Get returns the value of key, as a put or an extent message, or nil if there is none.
func (v *View) Get(key []byte) (Message, error) {
	var room [8]Message
	chain := room[:0] // the key's messages so far, newest first
	for _, t := range v.Memtables {
		for {
			// Take the point messages that are newer than the range message m, if there is one.
			m := t.spans.at(key).message
			chain = t.since(m).chain(chain, t.memtable.keys.find(key, hashKey(key)))
			if endsInFinal(chain) || m != nil && !m.isGoto {
				return resolve(fold(chain)), nil
			}
			if m == nil {
				break
			}
			// Follow the GOTO: look for the source's key, as it was when it was cloned.
			t = t.before(m)
			key = concat(m.source, key[len(m.Lo):])
		}
	}
	chain, err := v.Store.descend(chain, v.Root, key)
	if err != nil {
		return nil, err
	}
	return resolve(fold(chain)), nil
}

// descend follows the path of key down from the root, and appends its messages to chain, newest
// first. It stops at the first final message.
func (s *Store) descend(chain []Message, root Root, key []byte) ([]Message, error) {
	var room [256]byte // keeps most translated keys off the heap
	n, err := s.rootNode(root)
	if err != nil {
		return nil, err
	}
	for {
		e := n.edgeFor(key)
		key = key[e.lift:]
		hash := hashKey(key)
		for i := range e.runs {
			inner, innerHash := key, hash
			if prefix := e.runs[i].prefix; len(prefix) > 0 {
				inner = append(append(room[:0], prefix...), key...)
				innerHash = hashKey(inner)
			}
			m, err := s.find(e.runs[i].run, inner, innerHash)
			if err != nil {
				return nil, err
			}
			if m == nil {
				continue
			}
			chain = append(chain, m)
			if m.final() {
				return chain, nil
			}
		}
		if e.child == nil {
			return chain, nil
		}
		key = concat(e.child.prefix, key)
		if n, err = s.child(e.child); err != nil {
			return nil, err
		}
	}
}

// With returns a copy of the view with one more memtable on top.
func (v *View) With(t MemtableView) *View {
	return &View{Store: v.Store, Memtables: append([]MemtableView{t}, v.Memtables...), Root: v.Root}
}
