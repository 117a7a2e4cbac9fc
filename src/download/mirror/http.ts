import { pipeline } from 'node:stream/promises';
import type { HeaderFields } from '../../wire/handshake.js';
import type { Range } from '../content.js';
import { withRemedy } from '../faults.js';
import type { FileFacts } from '../file-facts.js';
import type { Body, Taker } from '../http/body.js';
import { describeBody, formatRange, lengthOf, parseContentRange, queueFieldsOf } from '../http/fields.js';
import { digestOf, mediaTypeOf } from '../http/representation.js';
import { loginOf, namesFolder } from '../http/urls.js';
import { WebClient, type WebOptions, type WebReply } from '../http/web-client.js';
import { Later, Unfit } from '../source-errors.js';
import { Handover, type Source } from '../source.js';
import { decoderOf, isPackedAs } from '../store/decode.js';
import { Missing, ServerFault, type Transfer, type Transport, type Wish } from './transport.js';

const BUSY = [429, 503, 509];
const MISSING = [400, 403, 404, 410, 416];
/** What a server may say when it is only the `Range` that it dislikes. */
const RANGE_REFUSALS = [400, 406, 412, 416, 501];
/** These seldom mean that, so they get a second request only where there is no other source to turn to. */
const RARE_RANGE_REFUSALS = [403, 500];
const PEEK_BYTES = 512;
/** The forms in which servers list a folder. */
const LISTING_TYPE = /^text\/(html|plain|xml)$|^application\/(json|xml|xhtml\+xml)$/;

export interface HttpOptions extends WebOptions {
  /** Is shown each reply that came with no redirect. A source that it returns takes over the reply and its connection. */
  divert?: (answer: WebReply, asked: Range) => Source | undefined;
}

/** `If-Range` takes a strong tag, or a date if there is no tag at all (RFC 9110, 13.1.5). */
const conditionOf = (known: FileFacts | undefined): string | undefined =>
  known?.etag === undefined ? known?.modified : /^".*"$/.exec(known.etag)?.[0];

export class HttpTransport implements Transport {
  private readonly client: WebClient;

  constructor(
    signal: AbortSignal,
    private readonly options: HttpOptions,
  ) {
    this.client = new WebClient(signal, options);
  }

  async fetch(url: URL, wish: Wish): Promise<Transfer> {
    const condition = wish.range.start > 0 && conditionOf(wish.unhashed?.known);
    const answer = await this.ask(url, wish, { Range: formatRange(wish.range), 'If-Range': condition });
    const transfer = transferOf(answer, wish);
    if (transfer) return transfer;
    const { status } = answer.reply;
    this.client.close();
    const isFirstOfLone = wish.unhashed !== undefined && wish.length === undefined;
    const mayBeRange = RANGE_REFUSALS.includes(status) || (isFirstOfLone && RARE_RANGE_REFUSALS.includes(status));
    if (status !== 200 && status !== 206 && !mayBeRange) throw refusalOf(answer);

    // A server that makes no sense of a range may still send the whole.
    const whole = { ...wish, range: { start: 0, end: Infinity } };
    const second = await this.ask(url, whole, {});
    const fallback = transferOf(second, whole);
    if (fallback) return fallback;
    this.client.close();
    throw refusalOf(second);
  }

  close(): void {
    this.client.close();
  }

  private async ask(url: URL, { range, names, unhashed }: Wish, fields: HeaderFields): Promise<WebReply> {
    const answer = await this.client.get(url, fields, names);
    const heir = !answer.redirected && this.options.divert?.(answer, range);
    if (heir) {
      this.client.release(answer);
      throw new Handover(heir);
    }
    const { status, headers } = answer.reply;
    const type = mediaTypeOf(headers) ?? '';
    const isListing =
      status < 300 && namesFolder(answer.url) && (unhashed ? LISTING_TYPE.test(type) : type === 'text/html');
    if (!isListing || /^\s*attachment|filename/i.test(headers.get('Content-Disposition') ?? '')) return answer;
    this.client.close();
    throw withRemedy(new Missing('sent a folder listing'), 'give the link of a file in that folder');
  }
}

/** Undefined unless the reply holds bytes of the file, and it is clear which. */
function transferOf({ connection, reply, url, redirected }: WebReply, wish: Wish): Transfer | undefined {
  const { status, headers } = reply;
  const { facts, ...said } = describeBody(status, headers);
  const movedTo = redirected ? url : undefined;
  if (status === 416 && parseContentRange(headers.get('Content-Range')).total === 0) {
    connection.close();
    const read = (): Promise<void> => Promise.resolve();
    return { start: 0, end: 0, facts: { length: 0, name: facts.name }, movedTo, endsUnmarked: false, read };
  }
  if ((status !== 200 && status !== 206) || facts.type === 'multipart/byteranges') return undefined;
  if (status === 200 && facts.encoding && isPackedOnItsWay(facts, wish)) {
    const [body, coding] = [connection.bodyOf(reply), facts.encoding];
    const read = (take: Taker): Promise<void> => unpack(body, coding, take);
    return { start: 0, end: undefined, facts: {}, movedTo, endsUnmarked: false, read };
  }
  let { range } = said;
  if (status === 206 || headers.get('Content-Range') !== undefined) {
    range = parseContentRange(headers.get('Content-Range')).range;
    // With no total, a part that ends anywhere could pass for the end of the file.
    if (!range || range.end > (facts.length ?? wish.length ?? 0) || range.start > wish.range.start) return undefined;
    // A part that was compressed on its way is not a part of the compressed file.
    if (facts.encoding && lengthOf(headers) !== range.end - range.start) return undefined;
  } else if (wish.length !== undefined) {
    // Some proxies pass a range on, and then call the slice a 200. A hash, or the bytes held, will show if it is one.
    const asked = { start: wish.range.start, end: Math.min(wish.range.end, wish.length) };
    if (facts.length === asked.end - asked.start && facts.length !== wish.length) {
      range = asked;
      Object.assign(facts, { length: wish.length, digest: undefined });
    }
  }
  const body = connection.bodyOf(reply, range && range.end - range.start);
  const isWhole = !range || range.end - range.start === (facts.length ?? wish.length);
  const endsFile = range !== undefined && range.end === (facts.length ?? wish.length);
  return {
    start: range?.start ?? 0,
    end: range?.end,
    facts,
    movedTo,
    endsUnmarked: body.length === Infinity,
    peek: (bytes = PEEK_BYTES) => body.peek(bytes),
    lateDigest: () => body.trailer && digestOf(body.trailer, isWhole, headers),
    read: (take) => body.read(take, endsFile && wish.unhashed !== undefined),
  };
}

/** For a file whose size and hash are known: whether the body is not the file itself, but must be unpacked into it. */
function isPackedOnItsWay({ encoding = '', length }: Partial<FileFacts>, wish: Wish): boolean {
  if (wish.unhashed || wish.length === undefined || wish.isPacked) return false;
  return length === undefined ? !isPackedAs(encoding, wish.names.at(-1) ?? '') : length !== wish.length;
}

async function unpack(body: Body, coding: string, take: Taker): Promise<void> {
  const decoder = decoderOf(coding, await body.peek(2));
  if (!decoder) throw new Missing(`sends it only as ${coding}`);
  // A failure on the way in reaches the loop through the decoder.
  pipeline(body.chunks(), decoder).catch(() => undefined);
  try {
    for await (const chunk of decoder as AsyncIterable<Buffer>) if (!take(chunk)) return;
  } finally {
    body.close();
  }
}

function refusalOf(answer: WebReply): Error {
  return withRemedy(errorOf(answer), remedyOf(answer));
}

function remedyOf({ reply: { status, headers }, url, proxied }: WebReply): string | undefined {
  if (proxied && (status === 403 || status >= 500))
    return 'that may be the proxy speaking: check the link, or name the server in no_proxy';
  if (status === 403 || status === 410) return 'the link may have expired, or be for a browser only: try a fresh one';
  if (status !== 401) return undefined;
  const challenge = headers.get('WWW-Authenticate');
  if (challenge && !/\bbasic\b/i.test(challenge))
    return `osqh has only Basic logins, and it wants ${challenge.split(' ')[0]}`;
  // tinyproxy refuses a wrong login with 401.
  if (proxied && /proxy/i.test(headers.get('Server') ?? challenge ?? ''))
    return "check the login in the proxy's variable";
  return loginOf(url)
    ? 'check the user and the password, in which / ? # and % are written %2F %3F %23 and %25'
    : `give a login in the link, as ${url.protocol}//USER:PASSWORD@${url.host}/...`;
}

function errorOf({ reply: { status, reason, headers }, proxied }: WebReply): Error {
  const answer = `answered ${status} ${reason}`.trim();
  const { retryAfter } = queueFieldsOf(headers, Date.now());
  // Squid answers 503 for a server that it cannot reach, and a mistyped name must not be waited for without end.
  const isProxyAtLoss = proxied && status === 503 && retryAfter === undefined;
  if (BUSY.includes(status) && !isProxyAtLoss) return new Later(`busy (${status})`, retryAfter);
  if (MISSING.includes(status)) return new Missing(answer);
  if (status >= 500 || status === 408) return new ServerFault(answer, proxied);
  return new Unfit(status === 200 || status === 206 ? `answered ${status} with no valid Content-Range` : answer);
}
