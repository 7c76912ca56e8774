package auth

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// specNode is a JSON value that remembers its line, which encoding/json's
// own decoding forgets.
type specNode struct {
	line int
	raw  []byte
	// scalar is a string, bool or json.Number; for containers it is their json.Delim.
	scalar json.Token
	items  []*specNode
	fields map[string]*specNode
	// repeated is set on a field that replaced an earlier one of its name.
	repeated bool
}

func parseSpecJSON(data []byte) (*specNode, *SpecProblem) {
	if !utf8.Valid(data) {
		return nil, &SpecProblem{Message: "expected UTF-8 text"}
	}
	// Unmarshal also bounds the nesting, and with it the recursion below.
	var syntax *json.SyntaxError
	if err := json.Unmarshal(data, new(json.RawMessage)); errors.As(err, &syntax) {
		return nil, specSyntaxProblem(data, syntax)
	}
	scanner := specScanner{data: data, decoder: json.NewDecoder(bytes.NewReader(data)), line: 1}
	scanner.decoder.UseNumber()
	root, err := scanner.value()
	if err != nil {
		return nil, &SpecProblem{Line: scanner.line, Message: "invalid JSON"}
	}
	return root, nil
}

// specSyntaxProblem leaves out the offending character, which may be part of a password.
func specSyntaxProblem(data []byte, err *json.SyntaxError) *SpecProblem {
	if len(bytes.TrimSpace(data)) == 0 {
		return &SpecProblem{Message: "the file is empty; expected a JSON array of realms"}
	}
	at := max(int(err.Offset)-1, 0)
	before := data[:at]
	cause := err.Error()
	if _, context, found := strings.Cut(cause, "' "); found {
		cause = "unexpected character " + strings.TrimPrefix(context, "' ")
		outsideString := !strings.Contains(context, "string literal") && !strings.Contains(context, "escape")
		switch next, _ := utf8.DecodeRune(data[at:]); {
		case !outsideString:
			cause += `; write a backslash as \\ and a line break as \n`
		case (next == ']' || next == '}') && bytes.HasSuffix(bytes.TrimSpace(before), []byte(",")):
			cause = "a comma follows the last item; remove it"
		case next == '`':
			cause = "remove the Markdown fence"
		case next == '/' || next == '#':
			cause = `JSON has no comments; use a "comment" field`
		case strings.ContainsRune("'‘’“”", next):
			cause = "strings take straight double quotes"
		}
	}
	column := utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:]) + 1
	return &SpecProblem{
		Line:    bytes.Count(before, []byte("\n")) + 1,
		Message: fmt.Sprintf("invalid JSON at column %d: %s", column, cause),
	}
}

type specScanner struct {
	data          []byte
	decoder       *json.Decoder
	counted, line int
}

func (s *specScanner) value() (*specNode, error) {
	start := len(s.data) - len(bytes.TrimLeft(s.data[s.decoder.InputOffset():], " \t\r\n,:"))
	s.line += bytes.Count(s.data[s.counted:start], []byte("\n"))
	s.counted = start
	token, err := s.decoder.Token()
	if err != nil {
		return nil, err
	}
	node := &specNode{line: s.line, scalar: token}
	if _, container := token.(json.Delim); container {
		if err := s.children(node); err != nil {
			return nil, err
		}
	}
	node.raw = s.data[start:s.decoder.InputOffset()]
	return node, nil
}

func (s *specScanner) children(node *specNode) error {
	if node.scalar == json.Delim('{') {
		node.fields = map[string]*specNode{}
	}
	for s.decoder.More() {
		child, err := s.value()
		if err != nil {
			return err
		}
		if node.fields == nil {
			node.items = append(node.items, child)
			continue
		}
		name, _ := child.scalar.(string)
		if child, err = s.value(); err != nil {
			return err
		}
		child.repeated = node.fields[name] != nil
		node.fields[name] = child
	}
	_, err := s.decoder.Token()
	return err
}

// specValue reads one place in a realm. A wrong type is reported and read as absent.
type specValue struct {
	node   *specNode
	path   string
	report *specReport
}

func (v specValue) present() bool { return v.node != nil && v.node.scalar != nil }

func (v specValue) child(path string, node *specNode) specValue {
	if node != nil {
		v.report.lines[path] = node.line
	}
	return specValue{node: node, path: path, report: v.report}
}

func (v specValue) field(name string) specValue {
	path := strings.TrimPrefix(v.path+"."+name, ".")
	if v.node == nil {
		return v.child(path, nil)
	}
	return v.child(path, v.node.fields[name])
}

// object reports whether v is an object. Fields other than the known ones are
// ignored, with a warning if they look like a slip: a lost "cidr" opens a realm.
func (v specValue) object(known ...string) bool {
	if !v.present() {
		return false
	}
	if v.node.fields == nil {
		v.report.fail(v.path, "expected an object")
		return false
	}
	for _, name := range v.names() {
		if v.node.fields[name].repeated {
			v.report.warn(v.field(name).path, "is given twice; the last one wins")
		}
		if slices.Contains(known, name) {
			continue
		}
		for _, candidate := range known {
			if len(name) < 64 && levenshtein.ComputeDistance(strings.ToLower(name), candidate) <= min(len(candidate)/2, 2) {
				v.report.warn(v.field(name).path, "unknown field, ignored; did you mean %q?", candidate)
				break
			}
		}
	}
	return true
}

func (v specValue) names() []string { return slices.Sorted(maps.Keys(v.node.fields)) }

func (v specValue) list() []specValue {
	if !v.present() {
		return nil
	}
	if v.node.scalar != json.Delim('[') {
		v.report.fail(v.path, "expected a list")
		return nil
	}
	items := make([]specValue, len(v.node.items))
	for i, node := range v.node.items {
		items[i] = v.child(specIndex(v.path, i), node)
	}
	return items
}

func (v specValue) isText() bool {
	if v.node == nil {
		return false
	}
	_, ok := v.node.scalar.(string)
	return ok
}

func (v specValue) text() string {
	if !v.present() {
		return ""
	}
	text, ok := v.node.scalar.(string)
	if !ok {
		v.report.fail(v.path, "expected a string in double quotes")
	}
	return text
}

// texts reads a list of strings, or one string as a list of one. It is nil only when absent.
func (v specValue) texts() []string {
	if !v.present() {
		return nil
	}
	if v.isText() {
		return []string{v.text()}
	}
	texts := []string{}
	for _, item := range v.list() {
		texts = append(texts, item.text())
	}
	return texts
}

func (v specValue) flag(absent bool) bool {
	if !v.present() {
		return absent
	}
	flag, ok := v.node.scalar.(bool)
	if !ok {
		v.report.fail(v.path, "expected true or false, without quotes")
		return absent
	}
	return flag
}

func (v specValue) positive() int {
	if !v.present() {
		return 0
	}
	// Templates tend to put numbers in quotes.
	f, err := strconv.ParseFloat(strings.Trim(string(v.node.raw), `"`), 64)
	if err != nil || f < 1 || f >= 1<<31 || f != math.Trunc(f) {
		v.report.fail(v.path, "expected a whole number from 1 to 2147483647")
		return 0
	}
	return int(f)
}

func (v specValue) rawJSON() json.RawMessage {
	if !v.present() {
		return nil
	}
	return v.node.raw
}

func specIndex(path string, i int) string { return path + "[" + strconv.Itoa(i) + "]" }
