package credentials

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"

	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/smithy-go"
	"github.com/aws/smithy-go/logging"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// ReadAWS reads a service's variables from AWS Secrets Manager. Reads are rare, so
// each finds the ambient AWS credentials afresh and leaves no connection open.
func ReadAWS(ctx context.Context, source config.SecretSource) (Vars, error) {
	client := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) { t.DisableKeepAlives = true })
	settings, err := awsconfig.LoadDefaultConfig(ctx,
		awsconfig.WithRegion(source.Region), awsconfig.WithHTTPClient(client), awsconfig.WithLogger(logging.Nop{}))
	if err != nil {
		return nil, fmt.Errorf("AWS settings: %w", err)
	}
	secret, err := secretsmanager.NewFromConfig(settings).GetSecretValue(ctx, &secretsmanager.GetSecretValueInput{SecretId: &source.SecretID})
	if err != nil {
		return nil, withoutResponseText(err)
	}
	if secret.SecretString == nil {
		return parseSecret(secret.SecretBinary, source.Vars)
	}
	return parseSecret([]byte(*secret.SecretString), source.Vars)
}

// withoutResponseText drops what AWS sent: its messages can quote the signed
// request, and a decoding error can quote the secret.
func withoutResponseText(err error) error {
	if refusal, ok := errors.AsType[smithy.APIError](err); ok {
		return fmt.Errorf("AWS answered %.80s", refusal.ErrorCode())
	}
	if _, ok := errors.AsType[*smithy.DeserializationError](err); ok {
		return errors.New("the answer from AWS cannot be decoded")
	}
	return err
}

func parseSecret(text []byte, wanted []config.SecretVar) (Vars, error) {
	document, ok := rest.CheckJSON(text, wamp.DefaultMaxDepth)
	if !ok || document.Kind() != wamp.KindDict {
		return nil, errors.New("the secret is not a JSON object")
	}
	vars := Vars{}
	for _, v := range wanted {
		value, err := secretValue(document.Get(v.Field), v.Transform)
		if err != nil {
			return nil, fmt.Errorf("the secret's field %q %w", v.Field, err)
		}
		vars[v.Name] = value
	}
	return vars, nil
}

func secretValue(field wamp.Raw, transform string) (string, error) {
	text, _ := field.Text()
	switch kind := field.Kind(); kind {
	case wamp.KindString:
	case wamp.KindInt, wamp.KindFloat, wamp.KindBool:
		text = string(field.Bytes())
	case wamp.KindAbsent:
		return "", errors.New("is missing")
	default:
		return "", fmt.Errorf("is %s, not text", kind)
	}
	if transform != "basic_username" && transform != "basic_password" {
		return text, nil
	}
	const prefix = "basic "
	if text = strings.TrimSpace(text); len(text) > len(prefix) && strings.EqualFold(text[:len(prefix)], prefix) {
		text = strings.TrimSpace(text[len(prefix):])
	}
	pair, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	user, password, found := strings.Cut(string(pair), ":")
	if err != nil || !found {
		return "", errors.New("is not base64 of user:password")
	}
	if transform == "basic_username" {
		return user, nil
	}
	return password, nil
}
