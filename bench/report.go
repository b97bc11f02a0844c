package main

import (
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

func tableRow(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

func tableHead(cells ...string) string {
	return tableRow(cells...) + strings.Repeat("|---", len(cells)) + "|\n"
}

func (r *results) targetsTable() string {
	table := tableHead("Work", "Against", "Result", "Target", "Suite")
	for _, v := range r.verdicts() {
		limit := v.unit.format(v.limit)
		if !v.met() {
			limit += ", **missed**"
		}
		table += tableRow(v.label, v.peer, v.unit.format(v.value), limit, "`"+v.suite+"`")
	}
	return table
}

// suiteTable returns a suite's results as a Markdown table, or "" if it has not run.
func (r *results) suiteTable(s suite) (table string) {
	systems := slices.Concat(s.systems, s.extras)
	head := []string{""}
	for _, sys := range systems {
		head = append(head, sys.name)
	}
	for _, m := range r.Measures {
		if m.Suite != s.name {
			continue
		}
		cells := []string{m.Work}
		for _, sys := range systems {
			cells = append(cells, m.Unit.spread(m.Samples[sys.name]))
		}
		table += tableRow(cells...)
	}
	if table == "" {
		return ""
	}
	return tableHead(head...) + table
}

func (r *results) print(w io.Writer) {
	for _, s := range suites {
		if table := r.suiteTable(s); table != "" {
			must(fmt.Fprintln(w, table))
		}
	}
	must(fmt.Fprint(w, r.targetsTable()))
}

// publish saves the samples, draws the plots, and fills in the tables of the page.
func (r *results) publish(docs string) {
	r.save(docs)
	r.drawPlots(filepath.Dir(filepath.Join(docs, resultsName)))
	path := filepath.Join(docs, "benchmarks.md")
	page := withTable(string(must(os.ReadFile(path))), "targets", r.targetsTable())
	for _, s := range suites {
		page = withTable(page, s.name, r.suiteTable(s))
	}
	check(os.WriteFile(path, []byte(page), 0o644))
}

// withTable returns a page with a new table between the comments that mark its place.
func withTable(page, name, table string) string {
	start, end := "<!-- table: "+name+" -->\n", "<!-- end -->\n"
	before, rest, _ := strings.Cut(page, start)
	_, after, found := strings.Cut(rest, end)
	if !found {
		log.Fatalf("benchmarks.md has no %q with %q after it", start, end)
	}
	return before + start + table + end + after
}
