import type { CookieJar } from 'tough-cookie';

/** Later ones are ignored. */
export const MAX_COOKIES = 100;

/** The cookies of one source, for as long as the process runs. */
export class Cookies {
  private jar: CookieJar | undefined;
  private readonly names = new Set<string>();

  async keep(lines: readonly string[], url: URL): Promise<void> {
    if (lines.length === 0) return;
    const { CookieJar } = await import('tough-cookie');
    this.jar ??= new CookieJar(undefined, { looseMode: true });
    for (const line of lines) {
      const cookie = this.jar.setCookieSync(line, url, { ignoreError: true });
      if (!cookie) continue;
      const { domain, path, key } = cookie;
      const name = JSON.stringify([domain, path, key]);
      if (this.names.size < MAX_COOKIES) this.names.add(name);
      else if (!this.names.has(name)) await this.jar.store.removeCookie(domain, path, key);
    }
  }

  headerFor(url: URL): string | undefined {
    return this.jar?.getCookieStringSync(url.href);
  }
}
