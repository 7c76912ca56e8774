package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// The manual_*_test.go files hold README.md and docs/*.md to what the product does.

const repository = "../.."

// excerpt is a code block, or a line of prose.
type excerpt struct {
	// at is "file:line".
	at, language, text string
}

type page struct {
	path          string
	prose, blocks []excerpt
}

func readManual(t *testing.T) []page {
	paths, _ := filepath.Glob(filepath.Join(repository, "docs", "*.md"))
	pages := []page{readPage(t, filepath.Join(repository, "README.md"))}
	for _, path := range paths {
		pages = append(pages, readPage(t, path))
	}
	return pages
}

func readPage(t *testing.T, path string) page {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	p := page{path: path}
	var block *excerpt
	for i, line := range strings.Split(strings.ReplaceAll(string(data), "\r\n", "\n"), "\n") {
		at := fmt.Sprintf("%s:%d", filepath.Base(path), i+1)
		language, isFence := strings.CutPrefix(strings.TrimSpace(line), "```")
		switch {
		case isFence && block == nil:
			block = &excerpt{at: at, language: language}
		case isFence:
			p.blocks, block = append(p.blocks, *block), nil
		case block != nil:
			block.text += line + "\n"
		default:
			p.prose = append(p.prose, excerpt{at: at, text: line})
		}
	}
	if block != nil {
		t.Fatalf("%s: the block is never closed", block.at)
	}
	return p
}

var codeSpan = regexp.MustCompile("``.+?``|`[^`]+`")

// spans returns what the page's prose has in backquotes.
func (p page) spans() (spans []excerpt) {
	for _, line := range p.prose {
		for _, span := range codeSpan.FindAllString(line.text, -1) {
			spans = append(spans, excerpt{at: line.at, text: strings.Trim(span, "` ")})
		}
	}
	return spans
}

var notInAnchor = regexp.MustCompile(`[^\pL\pN_ -]`)

// anchors returns the names that GitHub gives to the page's headings.
func (p page) anchors() (anchors []string) {
	for _, line := range p.prose {
		if heading := strings.TrimLeft(line.text, "#"); heading != line.text {
			heading = notInAnchor.ReplaceAllString(strings.ToLower(strings.TrimSpace(heading)), "")
			anchors = append(anchors, strings.ReplaceAll(heading, " ", "-"))
		}
	}
	return anchors
}

// wantSome keeps a check from passing because it no longer finds what it checks.
func wantSome(t *testing.T, what string, found int) {
	t.Helper()
	if t.Logf("%d %s", found, what); found == 0 {
		t.Errorf("the manual has no %s", what)
	}
}

func TestManualLinksResolve(t *testing.T) {
	t.Parallel()
	link := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	pages, linked, links := readManual(t), map[string]bool{}, 0
	for _, p := range pages {
		for _, line := range p.prose {
			for _, match := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(line.text, ""), -1) {
				links++
				target, anchor := p.path, match[2]
				if match[1] != "" {
					target = filepath.Join(filepath.Dir(p.path), match[1])
					linked[target] = true
				}
				if _, err := os.Stat(target); err != nil {
					t.Errorf("%s: there is no %s", line.at, match[1])
				} else if anchor != "" && !slices.Contains(readPage(t, target).anchors(), anchor) {
					t.Errorf("%s: %s has no heading #%s", line.at, filepath.Base(target), anchor)
				}
			}
		}
	}
	wantSome(t, "links", links)
	for _, p := range pages[1:] {
		if !linked[p.path] {
			t.Errorf("no page links to %s", filepath.Base(p.path))
		}
	}
}
