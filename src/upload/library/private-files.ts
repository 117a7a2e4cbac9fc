// What people do not mean to share when they share the folder that it lies in.
import type { Hashes, SkipReason } from '../index/entry.js';

type Kinds = readonly (readonly [SkipReason, RegExp])[];

const named = (...names: string[]): string => `^(${names.join('|')})$`;
const ending = (...extensions: string[]): string => `\\.(${extensions.join('|')})`;
const anyOf = (...patterns: string[]): RegExp => new RegExp(patterns.join('|'), 'is');
/** A spare copy of a secret is as secret. */
const COPY = '(~|\\.(bak|backup|old|orig|\\d+))?';

const FILES: Kinds = [
  [
    'private',
    anyOf(
      // Keys and certificates with their keys.
      named(
        'id_(rsa|dsa|ecdsa|ed25519)(?!.*\\.pub$).*',
        'ssh_host_.*_key',
        'secring\\..*',
        'admin-token',
        'osqh\\.toml',
      ),
      `${ending('pem', 'key', 'ppk', 'p8', 'p12', 'pfx', 'jks', 'keystore', 'keytab', 'ovpn', 'env', 'tfstate')}${COPY}$`,
      // Password stores and wallets.
      `${ending('kdbx?', 'keyx', 'psafe3', '1pif', '1pux', 'keychain(-db)?', 'keyring', 'kwl', 'wallet', 'pst', 'ost')}${COPY}$`,
      named(`(wallet\\.dat|default_wallet|bitwarden_export.*|.*passwords?\\.(txt|csv|xlsx?|json))${COPY}`),
      // What browsers and the system keep.
      named(
        'logins\\.json',
        'key[34]\\.db',
        'cookies\\.(sqlite|txt)',
        'login data',
        'ntuser\\.dat.*',
        '_netrc',
        'credentials(\\.json)?',
      ),
    ),
  ],
  [
    'unfinished',
    anyOf(
      `${ending('part', 'partial', 'filepart', 'crdownload', 'opdownload', 'download', 'incomplete', 'tmp', 'ytdl')}$`,
      `${ending('!ut', '!qb', '!bt', '!sync', 'bc!', 'az!', 'aria2', 'part\\.met(\\.bak)?', 'part-frag\\d+')}$`,
    ),
  ],
  ['system', anyOf(named('(eh)?thumbs\\.db', 'desktop\\.ini', '(pagefile|hiberfil|swapfile)\\.sys', '~\\$.*'))],
];

const FOLDERS: Kinds = [
  [
    'private',
    anyOf(
      named(
        'keychains',
        'keyrings',
        'private-keys-v1\\.d',
        'gnupg',
        'password-store',
        'appdata',
        'application (data|support)',
      ),
      `${ending('opvault', 'agilekeychain')}$`,
    ),
  ],
  [
    'trash',
    anyOf(
      named('\\$recycle\\.bin', 'recycle[rd]', '[#@]recycle', 'network trash folder', 'lost\\+found', 'found\\.\\d{3}'),
    ),
  ],
  ['unfinished', anyOf(named('incomplete', '_unpack_.*'), `${ending('download')}$`)],
  [
    'system',
    anyOf(named('@eadir', '@__thumb', '#snapshot', '@recently-snapshot', 'system volume information', '__macosx')),
  ],
];

export function privateKindOf(name: string, isFolder: boolean): SkipReason | undefined {
  return (isFolder ? FOLDERS : FILES).find(([, pattern]) => pattern.test(name))?.[0];
}

/** Where the system keeps its passwords, or only pretends to have files. */
export const isSystemPath = (realPath: string): boolean => /^\/(proc|sys|dev|run|etc\/g?shadow-?)$/.test(realPath);

export const HEAD_BYTES = 512;

const PRIVATE_KEY = /-----BEGIN [A-Z\d ]*PRIVATE KEY|^PuTTY-User-Key-File|^AGE-SECRET-KEY-1/m;
const KEEPASS_SIGNATURE = '\x03\xd9\xa2\x9a';
const PCAPNG_SIGNATURE = '\n\r\r\n';
const LOG_LINE = /^\{"level":"(debug|info|warn|error)","time":"\d{4}-/m;

/** Judges a file by its first bytes, read as Latin-1. That finds a renamed key, and the node's earlier logs and recordings. */
export function contentKindOf(head: string): Hashes['content'] {
  if (LOG_LINE.test(head) || (head.startsWith(PCAPNG_SIGNATURE) && /osqh \d/.test(head))) return 'ownFile';
  // Without its zero bytes, UTF-16 reads like ASCII.
  return head.startsWith(KEEPASS_SIGNATURE) || PRIVATE_KEY.test(head.replaceAll('\0', '')) ? 'private' : undefined;
}
