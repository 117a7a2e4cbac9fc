import type { Range } from '../content.js';
import { describeBody, formatRange, parseContentRange, queueFieldsOf } from '../http/fields.js';
import { WebClient } from '../http/web-client.js';
import { Later, Unfit } from '../source-errors.js';
import { Missing, type Transfer, type Transport } from './transport.js';

const BUSY = [429, 503, 509];
const MISSING = [400, 403, 404, 410, 416];

export class HttpTransport extends WebClient implements Transport {
  async fetch(url: URL, range: Range, names: readonly string[]): Promise<Transfer> {
    const { connection, reply, url: finalUrl } = await this.get(url, { Range: formatRange(range) }, names);
    const { status, reason, headers } = reply;
    const isListing = finalUrl.pathname.endsWith('/') && headers.lists('Content-Type', 'text/html');
    const { range: sent, facts } = describeBody(status, headers);
    if (!isListing && (status === 200 || (status === 206 && sent))) {
      const length = sent ? sent.end - sent.start : Infinity;
      return { start: sent?.start ?? 0, facts, read: (take) => connection.readBody(reply, length, take) };
    }
    connection.close();
    const answer = `answered ${status} ${reason}`.trim();
    if (status === 416 && parseContentRange(headers.get('Content-Range')).total === 0) {
      return { start: 0, facts: { ...facts, length: 0 }, read: () => Promise.resolve() };
    }
    if (BUSY.includes(status)) throw new Later(`busy (${status})`, queueFieldsOf(headers).retryAfter);
    if (MISSING.includes(status)) throw new Missing(answer);
    if (status >= 500 || status === 408) throw new Error(answer);
    if (isListing && status < 300) throw new Missing('sent a folder listing');
    throw new Unfit(status === 206 ? 'answered 206 with no valid Content-Range' : answer);
  }
}
