// Package apitest holds programs and packages to the record of what they have promised,
// in the folder api. A line that leaves the record is a break. A new one is a new promise,
// which OSIER_RECORD=1 has the tests add.
package apitest

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// Match fails the test unless the lines are those of the record at path.
func Match(t *testing.T, path string, lines []string) {
	t.Helper()
	text, err := os.ReadFile(path)
	if !errors.Is(err, fs.ErrNotExist) {
		testkit.Check(t, err)
	}
	recorded := strings.FieldsFunc(string(text), func(c rune) bool { return c == '\n' })
	for _, line := range without(recorded, lines) {
		t.Errorf("this breaks what was released: %s", line)
	}
	added := without(lines, recorded)
	if os.Getenv("OSIER_RECORD") != "" {
		all := slices.Sorted(slices.Values(append(recorded, added...)))
		testkit.Check(t, os.WriteFile(path, []byte(strings.Join(all, "\n")+"\n"), 0o644))
		return
	}
	for _, line := range added {
		t.Errorf("if this is to be kept for good, record it with OSIER_RECORD=1: %s", line)
	}
}

func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
}

// Command describes a command and those under it: their names, and their flags.
func Command(cmd *cobra.Command) []string {
	path := cmd.CommandPath()
	lines := []string{path}
	for _, alias := range cmd.Aliases {
		lines = append(lines, path+" is also "+alias)
	}
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		lines = append(lines, fmt.Sprintf("%s --%s %s = %q", path, f.Name, f.Value.Type(), f.DefValue))
		if f.Shorthand != "" {
			lines = append(lines, fmt.Sprintf("%s --%s is also -%s", path, f.Name, f.Shorthand))
		}
	})
	for _, sub := range cmd.Commands() {
		lines = append(lines, Command(sub)...)
	}
	return lines
}

// JSON describes the fields that a value of type t is printed with.
func JSON(path string, t reflect.Type) (lines []string) {
	switch {
	case t.Kind() == reflect.Slice:
		return JSON(path+"[]", t.Elem())
	case t.Kind() != reflect.Struct:
		return []string{path + " " + t.Kind().String()}
	case t.PkgPath() == "time":
		return []string{path + " time"}
	}
	for field := range t.Fields() {
		lines = append(lines, JSON(path+"."+field.Tag.Get("json"), field.Type)...)
	}
	return lines
}
