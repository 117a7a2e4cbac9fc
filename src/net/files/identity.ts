import { join } from 'node:path';
import type { SecureContext } from 'node:tls';
import type { Log } from '../../base/log.js';
import type { Random } from '../../base/random.js';
import { StateFile, type StateFormat } from '../../base/state-file.js';
import { markGuid, MUID_LENGTH, parseGuid } from '../../wire/message.js';
import { type Certificate, gnutellaTlsContext } from '../handshake/tls.js';
import { makeCertificate } from './certificate.js';

export const GUID_FILE = 'guid.json';

const GUID_FORMAT: StateFormat<{ guid: string }> = {
  version: 1,
  read({ guid }) {
    if (typeof guid !== 'string' || !parseGuid(guid)) throw new Error('it holds no GUID');
    return { guid };
  },
};

const CERTIFICATE_FORMAT: StateFormat<Certificate> = {
  version: 1,
  read({ key, cert }) {
    if (typeof key !== 'string' || typeof cert !== 'string' || !key || !cert)
      throw new Error('it holds no key and certificate');
    // Throws unless both can be read and belong together.
    gnutellaTlsContext({ key, cert });
    return { key, cert };
  },
};

/** With no data folder, what is made lasts until the node stops. */
async function loadOrMake<State extends object>(
  path: string | undefined,
  format: StateFormat<State>,
  log: Log,
  make: () => State,
): Promise<State> {
  const file = path === undefined ? undefined : new StateFile(path, format, log);
  const stored = await file?.load();
  if (stored) return stored;
  const made = make();
  await file?.save(made);
  return made;
}

export async function loadGuid(dataDir: string | undefined, random: Random, log: Log): Promise<Buffer> {
  const make = (): { guid: string } => ({ guid: markGuid(random.bytes(MUID_LENGTH)).toString('hex') });
  const { guid } = await loadOrMake(dataDir && join(dataDir, GUID_FILE), GUID_FORMAT, log, make);
  return Buffer.from(guid, 'hex');
}

export async function loadTlsContext(dataDir: string | undefined, log: Log): Promise<SecureContext> {
  return gnutellaTlsContext(
    await loadOrMake(dataDir && join(dataDir, 'certificate.json'), CERTIFICATE_FORMAT, log, makeCertificate),
  );
}
