package operations_test

import (
	"encoding/json"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestEveryLogLineIsOneRecordWhateverAClientSays(t *testing.T) {
	const forged = `"x\nlevel=ERROR msg=forged\n{\"msg\":\"forged\"}\u001b[31m"`
	textRecord := regexp.MustCompile(`^time=\S+ level=[A-Z]+ msg=[[:print:]]+\n$`)
	for format, isRecord := range map[string]func(string) bool{
		"text": textRecord.MatchString,
		"json": func(line string) bool {
			var record struct{ Time, Level, Msg string }
			return json.Unmarshal([]byte(line), &record) == nil && record.Time != "" && record.Level != "" && record.Msg != ""
		},
	} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			p := launch(t, "chaos.enabled = on\nlog.level = debug\nlog.format = "+format, openRealm, "")
			client := p.script()
			client.Say(`[3,{"message":%s},%[1]s]`, forged)
			p.script().Say(`[48,1,{},%s]`, forged)
			p.dial("api_gateway.http").pour("GET /\x1b[31m\nAuthorization: Bearer "+secret+"\r\n\r\n", nil, 0)
			p.crash("realm/realm1")
			routertest.Eventually(t, "the bad request is logged", func() bool { return strings.Contains(p.logged(), "reading request") })
			p.signal(syscall.SIGTERM, "shutting down")
			p.expectCleanExit()
			for line := range strings.Lines(p.logged()) {
				if !isRecord(line) || strings.Contains(line, secret) {
					t.Errorf("not a record, or with a secret: %q", line)
				}
			}
			if !regexp.MustCompile(`ERROR.*actor failed.*actor.{1,3}realm/realm1.*injected crash`).MatchString(p.logged()) {
				t.Error("the crash was not logged")
			}
		})
	}
}
