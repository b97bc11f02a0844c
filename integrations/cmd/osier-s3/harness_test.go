package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

var check = testkit.Check

func TestMain(m *testing.M) { sandbox.Main(m, "osier-s3", main) }

var (
	keys   = aws.Credentials{AccessKeyID: "tester", SecretAccessKey: "only for these tests"}
	bucket = new("bucket")
)

// A rig is a server in a process of its own, and the SDK's client for it.
type rig struct {
	*sandbox.Sandbox
	*s3.Client
	t      *testing.T
	server *exec.Cmd
	url    string
	http   *http.Client
}

// newRig starts a server, and creates the bucket. The SDK sends checksums as trailers only over TLS.
func newRig(t *testing.T, overTLS bool, flags ...string) *rig {
	t.Parallel()
	r := &rig{Sandbox: sandbox.New(t), t: t, http: &http.Client{Transport: &http.Transport{DisableCompression: true}}}
	if overTLS {
		flags = append(flags, r.makeCertificate()...)
	}
	r.start(flags...)
	must(r.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: bucket}))
	return r
}

func (r *rig) makeCertificate() (flags []string) {
	withCertificate := httptest.NewTLSServer(nil)
	defer withCertificate.Close()
	trusted, path := x509.NewCertPool(), r.Host+"/tls.pem"
	trusted.AddCert(withCertificate.Certificate())
	r.http.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: trusted}
	check(r.t, os.WriteFile(path, append(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: withCertificate.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(withCertificate.TLS.Certificates[0].PrivateKey))})...), 0o600))
	return []string{"--tls-cert", path, "--tls-key", path}
}

func (r *rig) start(flags ...string) {
	env := []string{accessKeyEnv + "=" + keys.AccessKeyID, secretKeyEnv + "=" + keys.SecretAccessKey}
	r.server, r.url = r.Serve(env, append([]string{r.Store, "--listen", "127.0.0.1:0"}, flags...)...)
	r.Client = r.clientFor(keys)
}

func (r *rig) clientFor(c aws.Credentials) *s3.Client {
	return s3.New(s3.Options{
		BaseEndpoint: &r.url, UsePathStyle: true, Region: "us-east-1", HTTPClient: r.http, Retryer: aws.NopRetryer{},
		Credentials:                aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) { return c, nil }),
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported, ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
	})
}

func (r *rig) stop() {
	check(r.t, errors.Join(r.server.Process.Signal(syscall.SIGTERM), r.server.Wait()))
}

func (r *rig) kill() {
	check(r.t, r.server.Process.Kill())
	_ = r.server.Wait() // It reports the kill.
}

// procValue returns the number with a label in one of the server's files in /proc.
func (r *rig) procValue(file, label string) (n int64) {
	_, rest, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/%s", r.server.Process.Pid, file)))), label+":")
	must(fmt.Sscan(rest, &n))
	return n
}

// written returns how many bytes the server writes during some work.
func (r *rig) written(work func()) int64 {
	before := r.procValue("io", "wchar")
	work()
	return r.procValue("io", "wchar") - before
}

func (r *rig) put(key string, data []byte) *s3.PutObjectOutput {
	return must(r.PutObject(r.t.Context(), &s3.PutObjectInput{Bucket: bucket, Key: &key, Body: bytes.NewReader(data)}))
}

func (r *rig) head(key string) *s3.HeadObjectOutput {
	return must(r.HeadObject(r.t.Context(), &s3.HeadObjectInput{Bucket: bucket, Key: &key, ChecksumMode: "ENABLED"}))
}

// get reads a whole object, so that the SDK verifies any checksum.
func (r *rig) get(in s3.GetObjectInput) (*s3.GetObjectOutput, []byte, error) {
	in.Bucket = bucket
	out, err := r.GetObject(r.t.Context(), &in)
	if err != nil {
		return nil, nil, err
	}
	data, err := io.ReadAll(out.Body)
	return out, data, errors.Join(err, out.Body.Close())
}

func (r *rig) wantObject(key string, want []byte) {
	r.t.Helper()
	if _, got, err := r.get(s3.GetObjectInput{Key: &key}); err != nil || !bytes.Equal(got, want) {
		r.t.Fatalf("%q has %d bytes that are not the %d wanted: %v", key, len(got), len(want), err)
	}
}

// code returns S3's name for the error of a call, or "" if there is none.
func code[T any](_ T, err error) string {
	if named, ok := errors.AsType[smithy.APIError](err); ok {
		return named.ErrorCode()
	} else if err != nil {
		return err.Error()
	}
	return ""
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func same[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func noise(seed, n int) []byte { return testkit.Noise(testkit.Rand(seed), n) }
