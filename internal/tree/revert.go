package tree

// RevertTo drops every change since r was the root, and makes r the root again.
// The caller must have retained r, and still releases it afterwards.
func (w *Writer) RevertTo(r Root) error {
	if r == w.root {
		return nil
	}
	if r.node != nil {
		if err := w.space.Retain(r.node.ref); err != nil {
			return err
		}
	}
	w.garbage = append(w.garbage, nodeTarget(w.root.node.ref))
	w.root = r
	w.unhealed = true // Whether r needed healing is no longer known.
	return nil
}
