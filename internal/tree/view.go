package tree

// A View is the map as it was at one moment: some tables over a root. It is valid
// for as long as no slot that it could reach is freed.
type View struct {
	Store     *Store
	Memtables []MemtableView // newest first
	Root      Root
}

// Get returns the value of key, or nil.
func (v *View) Get(key []byte) (Message, error) {
	var room [8]Message
	chain := room[:0]
	for _, t := range v.Memtables {
		for {
			m := t.spans.at(key).message
			chain = t.since(m).chain(chain, t.memtable.keys.find(key, hashKey(key)))
			if endsInFinal(chain) || m != nil && !m.isGoto {
				return resolve(fold(chain)), nil
			}
			if m == nil {
				break
			}
			t, key = t.before(m), concat(m.source, key[len(m.Lo):])
		}
	}
	chain, err := v.Store.descend(chain, v.Root, key)
	if err != nil {
		return nil, err
	}
	return resolve(fold(chain)), nil
}

// descend appends the messages for key on its path, down to a final one.
func (s *Store) descend(chain []Message, root Root, key []byte) ([]Message, error) {
	var room [256]byte
	n, err := s.rootNode(root)
	for err == nil {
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
		n, err = s.child(e.child)
	}
	return nil, err
}

// With returns the view with one more table on top.
func (v *View) With(t MemtableView) *View {
	return &View{v.Store, append([]MemtableView{t}, v.Memtables...), v.Root}
}
