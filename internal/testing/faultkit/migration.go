package faultkit

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/osierfs/osier/internal/engine"
)

// These features exist only in tests. An engine with SmallOptions knows them.
const (
	AddedFeature     engine.Feature = "test-added"
	MovedFeature     engine.Feature = "test-moved"
	MovedBackFeature engine.Feature = "test-moved-back"
)

// MovedPrefix is what MoveKeys puts in front of every key.
const MovedPrefix = "moved/"

// MoveKeys is a migration that changes every key and value of a store, whatever its kind. Each
// key gets MovedPrefix, and each value is reversed. So no part of a half-migrated store could pass for whole.
// It puts the keys one by one, which unshares all clones: a real migration should clone what it can.
func MoveKeys(e *engine.Engine) error {
	return e.Migrate(MovedFeature, rewriteEach(e, func(key string) string { return MovedPrefix + key }))
}

// MoveKeysBack is a migration that undoes MoveKeys.
func MoveKeysBack(e *engine.Engine) error {
	return e.Migrate(MovedBackFeature, rewriteEach(e, func(key string) string { return key[len(MovedPrefix):] }))
}

func rewriteEach(e *engine.Engine, newKey func(string) string) engine.Rewrite {
	return func(old engine.View, commit func(*engine.Batch) error) error {
		b := e.NewBatch()
		defer b.Discard()
		b.DeleteRange(engine.Range{})
		err := eachEntry(old, func(key string, value []byte) error {
			value = slices.Clone(value)
			slices.Reverse(value)
			if err := b.Store([]byte(newKey(key)), value); err != nil {
				return err
			}
			return commit(b)
		})
		if err != nil {
			return err
		}
		return commit(b)
	}
}

func eachEntry(v engine.View, each func(key string, value []byte) error) error {
	c := v.Cursor(engine.Range{})
	for ok := c.First(); ok; ok = c.Next() {
		value, err := v.Read(c.Value(), nil)
		if err != nil {
			return err
		}
		if err := each(string(c.Key()), value); err != nil {
			return err
		}
	}
	return c.Err()
}

// ListKeys returns a line for each key of an engine, in order.
func ListKeys(e *engine.Engine) (string, error) {
	v := e.View()
	defer v.Close()
	var lines strings.Builder
	err := eachEntry(v, func(key string, value []byte) error {
		lines.WriteString(KeyLine(key, value))
		return nil
	})
	return lines.String(), err
}

// KeyLine returns the line that ListKeys has for a key and its value.
func KeyLine(key string, value []byte) string {
	return fmt.Sprintf("%q %d:%.8x\n", key, len(value), sha256.Sum256(value))
}
