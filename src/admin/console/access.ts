// What the node leaves in its data folder so that `osqh console` can find it and log in.
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { chmod, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { errorCode, errorMessage } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { replaceFile } from '../../base/replace-file.js';
import { StateFile, type StateFormat } from '../../base/state-file.js';
import { decodeText } from '../../base/text-file.js';
import { canonicalIp, type Endpoint } from '../../wire/address.js';

/** One word on one line, and not JSON, so that a script can use it as it is. */
export const TOKEN_FILE = 'admin-token';
const ADDRESS_FILE = 'console.json';
const TOKEN = /^[!-~]{16,256}$/;

const ADDRESS_FORMAT: StateFormat<Endpoint> = {
  version: 1,
  read({ ip, port }) {
    if (typeof ip !== 'string' || !canonicalIp(ip) || typeof port !== 'number') throw new Error('it holds no address');
    return { ip, port };
  },
};

export async function readToken(dataDir: string): Promise<string> {
  const token = decodeText(await readFile(join(dataDir, TOKEN_FILE))).text.trim();
  if (!TOKEN.test(token))
    throw new Error(`${join(dataDir, TOKEN_FILE)} does not hold one word of 16 to 256 ASCII characters`);
  return token;
}

/** The stored token, or else a new one. Where it cannot be stored, nobody knows it, and nobody can log in. */
export async function ensureToken(dataDir: string | undefined, log: Log): Promise<string> {
  const fresh = randomBytes(24).toString('hex');
  if (dataDir === undefined) return fresh;
  const file = join(dataDir, TOKEN_FILE);
  const stored = await readToken(dataDir).catch((error: unknown) => {
    if (errorCode(error) !== 'ENOENT') log.warn({ reason: errorMessage(error) }, 'replacing the console token');
  });
  try {
    if (stored) await chmod(file, 0o600);
    else await replaceFile(file, `${fresh}\n`);
  } catch (error) {
    if (!stored)
      log.warn({ file, reason: errorMessage(error) }, 'cannot store the console token, so nobody can log in');
  }
  return stored ?? fresh;
}

export function isSameToken(given: string, token: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(given), digest(token));
}

/** Where the running node's console listens, which the settings cannot tell when its port was 0. */
export function consoleAddressFile(dataDir: string, log: Log): StateFile<Endpoint> {
  return new StateFile(join(dataDir, ADDRESS_FILE), ADDRESS_FORMAT, log);
}

export async function forgetConsoleAddress(dataDir: string): Promise<void> {
  await rm(join(dataDir, ADDRESS_FILE)).catch(() => undefined);
}

/** A console that listens on every interface is reached through loopback. */
export function reachableAt({ ip, port }: Endpoint): Endpoint {
  return { ip: ip === '0.0.0.0' ? '127.0.0.1' : ip === '::' ? '::1' : ip, port };
}
