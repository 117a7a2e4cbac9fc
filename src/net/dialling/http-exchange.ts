import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { request } from '../../base/node-http.js';

export interface HttpQuestion {
  headers: Record<string, string>;
  /** Makes it a POST. */
  body?: string;
  maxBytes: number;
  signal: AbortSignal;
}

export interface HttpAnswer {
  status: number;
  statusText: string;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

/** One request with a short answer, on a socket that it then closes. It follows no redirect. */
export async function httpExchange(socket: Socket, url: URL, question: HttpQuestion): Promise<HttpAnswer> {
  const { headers, body, maxBytes, signal } = question;
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const options = {
        method: body === undefined ? 'GET' : 'POST',
        path: url.pathname + url.search,
        headers: { Host: url.host, ...headers },
        createConnection: () => socket,
        // Old routers end their lines with a bare line feed.
        insecureHTTPParser: true,
        signal,
      };
      request(options, resolve).on('error', reject).end(body);
    });
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of response as AsyncIterable<Buffer>) {
      if ((length += chunk.length) > maxBytes) throw new Error('its answer is too long');
      chunks.push(chunk);
    }
    const { statusCode = 0, statusMessage = '' } = response;
    return { status: statusCode, statusText: statusMessage, headers: response.headers, body: Buffer.concat(chunks) };
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  } finally {
    socket.destroy();
  }
}
