import type { Core } from '../../routing/core.js';
import { parseEndpoint, scopeOf } from '../../wire/address.js';
import { MUID_LENGTH, parseGuid } from '../../wire/message.js';
import { fromBase32 } from '../../wire/urn.js';
import { answerAndClose } from './http-service.js';
import type { HttpHandler } from './servent-host.js';
import { remoteEndpoint } from '../sockets/sockets.js';

const PUSH_PROXY_URL = /^\/(?:gnet|gnutella)\/push-?proxy(?:\?(.*))?$/i;

/** `/gnet/push-proxy?guid=HEX` and `/gnutella/push-proxy?ServerID=BASE32`, with the downloader in `X-Node`. */
export function pushProxyHandler(core: Core): HttpHandler {
  return (request, response) => {
    const match = PUSH_PROXY_URL.exec(request.url ?? '');
    if (!match) return false;
    const parameters = new URLSearchParams(match[1]?.toLowerCase());
    const serventGuid = parseGuid(parameters.get('guid') ?? undefined) ?? fromBase32(parameters.get('serverid') ?? '');
    const fileIndex = Number(parameters.get('file') ?? 0);
    const nodes = [request.headers['x-node'], request.headers['x-node-ipv6']].join(',').split(',');
    const [downloader] = nodes.flatMap((node) => parseEndpoint(node) ?? []);
    if (serventGuid?.length !== MUID_LENGTH || !downloader || fileIndex >>> 0 !== fileIndex) {
      return answerAndClose(response, 400, 'Needs a servent GUID and X-Node');
    }

    const asker = remoteEndpoint(request.socket);
    const dropped = core.pushes.request(
      { serventGuid, fileIndex, downloader },
      !!asker && scopeOf(asker.ip) !== 'public',
    );
    if (!dropped) return answerAndClose(response, 202, 'Push sent');
    core.stats.drops[dropped]++;
    if (dropped === 'noPushRoute') return answerAndClose(response, 410, 'No route to that servent');
    if (dropped === 'rateLimit') return answerAndClose(response, 503, 'Too many pushes', { 'Retry-After': '10' });
    return answerAndClose(response, 400, 'X-Node is not an address that can be called');
  };
}
