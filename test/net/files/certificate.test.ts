import { createPrivateKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { makeCertificate } from '../../../src/net/files/certificate.js';

test('OpenSSL finds each new certificate signed by its own key, whatever the length of the signature', () => {
  for (const { key, cert } of Array.from({ length: 50 }, makeCertificate)) {
    const read = new X509Certificate(cert);
    expect([read.subject, read.issuer]).toEqual(['CN=gnutella', 'CN=gnutella']);
    expect([read.verify(read.publicKey), read.checkPrivateKey(createPrivateKey(key))]).toEqual([true, true]);
  }
});

test('a client that does check certificates accepts it, once it trusts it', async () => {
  const certificate = makeCertificate();
  const server = createServer(certificate, (socket) => socket.end()).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const client = connect({
    host: '127.0.0.1',
    port: server.address().port,
    servername: 'gnutella',
    ca: certificate.cert,
  });
  await once(client, 'secureConnect');
  expect(client.authorized).toBe(true);
  client.end();
});
