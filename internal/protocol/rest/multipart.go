package rest

import (
	"bytes"
	"cmp"
	"fmt"
	"mime/multipart"
	"net/textproto"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// A file is its content, or a dict of these.
const fileContent, fileName, fileType = "content", "filename", "content_type"

// FileContent returns the content of a value given for a file field.
func FileContent(value wamp.Raw) wamp.Raw {
	if content := value.Get(fileContent); !content.Absent() {
		return content
	}
	return value
}

// encodeMultipart makes a part of each member, or of each item of a list. Its boundary
// is random, so no content can end its part.
func (b *Body) encodeMultipart(request *Request, dict wamp.Raw) error {
	var out bytes.Buffer
	parts, budget := multipart.NewWriter(&out), maxExpansion+2*len(dict.Bytes())
	add := func(name string, value wamp.Raw) error {
		if out.Len() > budget {
			return errTooLong
		}
		return writePart(parts, name, b.Fields[name], value)
	}
	for name, member := range dict.Members() {
		if member.Kind() != wamp.KindList || b.Fields[name].ContentType == JSONType {
			if err := add(name, member); err != nil {
				return err
			}
			continue
		}
		for item := range member.Items() {
			if err := add(name, item); err != nil {
				return err
			}
		}
	}
	if err := parts.Close(); err != nil {
		return err
	}
	// The caller cannot know the boundary, so their Content-Type must give way.
	request.Body = out.Bytes()
	return request.SetHeader("Content-Type", parts.FormDataContentType())
}

func writePart(parts *multipart.Writer, name string, field Field, value wamp.Raw) (err error) {
	if isNull(value) {
		return nil
	}
	disposition, contentType := "form-data; name="+quoteForPart(name), field.ContentType
	if field.File && FileContent(value).Kind() != wamp.KindDict || value.Kind() == wamp.KindBytes {
		filename, _ := value.Get(fileName).Text()
		given, _ := value.Get(fileType).Text()
		disposition += "; filename=" + quoteForPart(cmp.Or(filename, name))
		value, contentType = FileContent(value), cmp.Or(given, contentType, binaryType)
	} else if value.Kind() >= wamp.KindList || contentType == JSONType {
		value, contentType = wamp.Encode(wamp.MsgPack, value.String()), cmp.Or(contentType, JSONType)
	}
	if !ValidHeaderValue(disposition + contentType) {
		return fmt.Errorf("the name, filename or content type of %s holds a control character", excerpt(name))
	}
	content, err := verbatim(name, value)
	if err != nil {
		return err
	}
	header := textproto.MIMEHeader{"Content-Disposition": {disposition}}
	if contentType != "" {
		header.Set("Content-Type", contentType)
	}
	part, err := parts.CreatePart(header)
	if err == nil {
		_, err = part.Write(content)
	}
	return err
}

var partQuoter = strings.NewReplacer(`\`, `\\`, `"`, "%22")

func quoteForPart(text string) string { return `"` + partQuoter.Replace(text) + `"` }
