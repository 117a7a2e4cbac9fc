import { expect, test } from 'vitest';
import { proxyNotice } from '../../src/commands/proxy-notice.js';

const PROXY = { HTTPS_PROXY: 'http://user:secret@proxy.test:3128' };

test.for([
  [undefined, PROXY, true],
  [['friend.test'], PROXY, true],
  [['127.0.0.1', '203.0.113.1'], PROXY, true],
  [['127.0.0.1', 'localhost', '10.0.0.1'], PROXY, false],
  [['friend.test'], { ...PROXY, no_proxy: '.test' }, false],
  [undefined, { ...PROXY, no_proxy: '*' }, false],
  [undefined, { http_proxy: '' }, false],
] as const)('calls to %j with %j are said to go round the proxy: %s', async ([hosts, env, isSaid]) => {
  const said = expect.stringMatching(/^HTTPS_PROXY is set, but [\w ,]+$/);
  expect(await proxyNotice(hosts && [...hosts], env)).toEqual(isSaid ? said : undefined);
});
