package device

import "sync/atomic"

// Traffic counts a device's I/O.
type Traffic struct {
	Reads, BytesRead     int64
	Writes, BytesWritten int64
	Syncs                int64
}

// Since returns the I/O that was done between earlier and t.
func (t Traffic) Since(earlier Traffic) Traffic {
	return Traffic{
		Reads:        t.Reads - earlier.Reads,
		BytesRead:    t.BytesRead - earlier.BytesRead,
		Writes:       t.Writes - earlier.Writes,
		BytesWritten: t.BytesWritten - earlier.BytesWritten,
		Syncs:        t.Syncs - earlier.Syncs,
	}
}

// A Meter is a Device that counts the I/O of the one it wraps.
type Meter struct {
	Device
	reads, bytesRead, writes, bytesWritten, syncs atomic.Int64
}

// Traffic returns the counts so far.
func (m *Meter) Traffic() Traffic {
	return Traffic{
		Reads:        m.reads.Load(),
		BytesRead:    m.bytesRead.Load(),
		Writes:       m.writes.Load(),
		BytesWritten: m.bytesWritten.Load(),
		Syncs:        m.syncs.Load(),
	}
}

// Open implements Device.
func (m *Meter) Open(name string) (File, error) { return m.wrap(m.Device.Open(name)) }

// Create implements Device.
func (m *Meter) Create(name string) (File, error) { return m.wrap(m.Device.Create(name)) }

func (m *Meter) wrap(f File, err error) (File, error) {
	if err != nil {
		return nil, err
	}
	return &meteredFile{File: f, meter: m}, nil
}

type meteredFile struct {
	File
	meter *Meter
}

func (f *meteredFile) ReadAt(p []byte, off int64) (int, error) {
	n, err := f.File.ReadAt(p, off)
	f.meter.reads.Add(1)
	f.meter.bytesRead.Add(int64(n))
	return n, err
}

func (f *meteredFile) WriteAt(p []byte, off int64) (int, error) {
	n, err := f.File.WriteAt(p, off)
	f.meter.writes.Add(1)
	f.meter.bytesWritten.Add(int64(n))
	return n, err
}

func (f *meteredFile) Sync() error {
	f.meter.syncs.Add(1)
	return f.File.Sync()
}
