// The library ships no types.
declare module 'default-gateway' {
  export function gateway4async(): Promise<{ gateway: string }>;
}
