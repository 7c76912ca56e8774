// Package textfile reads text files as people save them.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode/utf32"
)

// TemplateSuffix marks a file whose ${NAME} references are to be filled in.
const TemplateSuffix = ".template"

// maxFileSize leaves room for the largest published OpenAPI documents.
const maxFileSize = 128 << 20

// Locate returns the path that stands for path: itself or else its template.
func Locate(path string) (found string, exists bool) {
	for _, candidate := range []string{path, path + TemplateSuffix} {
		if _, err := os.Stat(candidate); !errors.Is(err, fs.ErrNotExist) {
			return candidate, true
		}
	}
	return path, false
}

// Read returns a file's text as Decode gives it.
func Read(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxFileSize {
		return "", fmt.Errorf("%s: larger than %d MB", path, maxFileSize>>20)
	}
	text, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// Decode turns UTF-8, UTF-16, UTF-32 or Windows-1252 with any line ends into
// UTF-8 with "\n" and no byte-order mark.
func Decode(data []byte) (string, error) {
	data, err := narrow(data)
	if err != nil {
		return "", err
	}
	// Ctrl-Z is how DOS tools end a file.
	text := strings.TrimRight(string(data), "\x00\x1a")
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	var out strings.Builder
	number := 0
	for line := range strings.Lines(text) {
		number++
		// Files joined with cat have marks in the middle, and may mix encodings.
		for strings.HasPrefix(line, "\ufeff") {
			line = line[len("\ufeff"):]
		}
		if strings.Contains(line, "\x00") {
			return "", fmt.Errorf("line %d holds NUL bytes; expected text in one encoding, best UTF-8", number)
		}
		if !utf8.ValidString(line) {
			// Reading such a line as Windows-1252 would garble its UTF-8 part.
			if strings.ContainsFunc(line, func(r rune) bool { return r >= utf8.RuneSelf && r != utf8.RuneError }) {
				return "", fmt.Errorf("line %d mixes UTF-8 with another encoding; save the file as UTF-8", number)
			}
			if line, err = charmap.Windows1252.NewDecoder().String(line); err != nil || strings.ContainsRune(line, utf8.RuneError) {
				return "", fmt.Errorf("line %d is not UTF-8, UTF-16 or Windows-1252; save the file as UTF-8", number)
			}
		}
		out.WriteString(line)
	}
	return out.String(), nil
}

// narrow converts the wide encodings to UTF-8 and leaves others as they are.
func narrow(data []byte) ([]byte, error) {
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.ExpectBOM).NewDecoder().Bytes(data)
	case bytes.HasPrefix(data, []byte("\xff\xfe")):
		return fromUTF16(data, binary.LittleEndian)
	case bytes.HasPrefix(data, []byte("\xfe\xff")):
		return fromUTF16(data, binary.BigEndian)
	}
	// Without a mark, UTF-16 shows by the zero halves of its ASCII characters.
	var zeros [2]int
	content := bytes.TrimRight(data, "\x00")
	for i, b := range content {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case max(zeros[0], zeros[1])*8 <= len(content):
		return data, nil
	case zeros[1] > zeros[0]:
		return fromUTF16(data, binary.LittleEndian)
	}
	return fromUTF16(data, binary.BigEndian)
}

// fromUTF16 refuses what x/text would replace: a changed password is worse than an error.
func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	damaged := errors.New("the UTF-16 text is cut short or damaged; save the file as UTF-8")
	if len(data)%2 != 0 {
		return nil, damaged
	}
	out := make([]byte, 0, len(data)/2)
	for i := 0; i < len(data); i += 2 {
		r := rune(order.Uint16(data[i:]))
		if utf16.IsSurrogate(r) {
			if i += 2; i == len(data) {
				return nil, damaged
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data[i:]))); r == utf8.RuneError {
				return nil, damaged
			}
		}
		out = utf8.AppendRune(out, r)
	}
	return out, nil
}
