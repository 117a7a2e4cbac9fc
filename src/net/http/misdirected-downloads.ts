import { unescape } from 'node:querystring';
import type { Core } from '../../routing/core.js';
import { formatEndpoint, scopeOf } from '../../wire/address.js';
import { sha1OfUrn, sha1Urn } from '../../wire/urn.js';
import { answerAndClose } from './http-service.js';
import type { HttpHandler } from './servent-host.js';
import { remoteEndpoint } from '../sockets/sockets.js';

/** Long, since asking us again will never give the file. */
const RETRY_AFTER_SECONDS = 3600;

/** LimeWire asks the sender of a UDP hit for the file. It reads `X-Alt` from a 503, but not from a 404. */
export function misdirectedDownloadHandler({ hits, policy, stats }: Core): HttpHandler {
  return (request, response) => {
    const inUrl = /^\/uri-res\/N2R\?([^&]*)/i.exec(request.url ?? '')?.[1];
    const sha1 = sha1OfUrn(unescape(inUrl ?? '')) ?? sha1OfUrn(String(request.headers['x-gnutella-content-urn']));
    const asker = remoteEndpoint(request.socket);
    if (!sha1 || !asker) return false;
    const sources = hits.sources.of(sha1).filter((source) => !policy.objection(source, scopeOf(asker.ip) !== 'public'));
    if (sources.length === 0) return false;
    stats.events.misdirectedDownloads++;
    return answerAndClose(response, 503, 'This node only relayed the hit', {
      'X-Gnutella-Content-URN': sha1Urn(sha1),
      'X-Alt': sources.map(formatEndpoint).join(', '),
      'Retry-After': String(RETRY_AFTER_SECONDS),
    });
  };
}
