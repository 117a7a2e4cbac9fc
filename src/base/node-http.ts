import { requirePackage } from './require-package.js';

/**
 * An `import` of `node:http` reads all its exports. From Node 22 on these include a WebSocket client, which loads all
 * of `fetch`: megabytes for nothing, and WebAssembly that `node --jitless` does not have.
 */
export const { createServer, request } = requirePackage('node:http') as typeof import('node:http');
