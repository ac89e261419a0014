/** The part of the address after `#`: nothing, /GATEWAY or /GATEWAY/DEVICE. */
import { isSegment, type Target } from "../model/topics";

export function linkTo({ gateway, device }: Target): string {
  const names = device === undefined ? [gateway] : [gateway, device];
  // Half a surrogate pair, which JSON can carry, would make the encoder throw.
  const encode = (name: string) => encodeURIComponent(name.replace(/\p{Surrogate}/gu, "\ufffd"));
  return `#/${names.map(encode).join("/")}`;
}

export function readRoute(hash: string): Target | undefined {
  try {
    const [gateway, device] = hash.split("/").slice(1).map(decodeURIComponent);
    return isSegment(gateway)
      ? { gateway, device: isSegment(device) ? device : undefined }
      : undefined;
  } catch {
    return undefined;
  }
}
