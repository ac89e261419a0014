/** Where to connect and as whom, and how much of that a link may decide. */

export interface Login {
  broker: string;
  prefix: string;
  username: string;
  password: string;
}

interface Page {
  search: string;
  hostname: string;
  protocol: string;
}

function parseUrl(text: string): URL | undefined {
  try {
    return new URL(text);
  } catch {
    return undefined;
  }
}

export function brokerProblem(broker: string, page: Pick<Page, "protocol">): string | undefined {
  const url = parseUrl(broker);
  if (!url || !/^wss?:\/\//i.test(broker) || url.hash) {
    return "Enter the broker’s WebSocket address, starting with wss:// or ws://.";
  }
  if (url.username || url.password) return "Put the user name and password in their own fields.";
  if (page.protocol === "https:" && isExposed(broker)) {
    return "A page served over HTTPS can only use a wss:// address.";
  }
  return undefined;
}

export function prefixProblem(prefix: string): string | undefined {
  const sound = /^[^+#\0]+$/.test(prefix) && !prefix.endsWith("/");
  return sound ? undefined : "Enter the gateways’ prefix, without + or # or a final slash.";
}

/** Whether the connection would cross a network unencrypted. */
export function isExposed(broker: string): boolean {
  const url = parseUrl(broker);
  return url?.protocol === "ws:" && !/^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
}

export function hostOf(broker: string): string {
  return parseUrl(broker)?.host ?? broker;
}

/** A link may fill in any broker, but only one on the page's own host is dialled unasked. */
export function loginFromLink(page: Page): { login: Login; automatic: boolean } {
  const query = new URLSearchParams(page.search);
  const broker = query.get("broker") ?? "";
  const prefix = query.get("prefix") ?? "fieldbridge";
  const sound = !brokerProblem(broker, page) && !prefixProblem(prefix);
  return {
    login: { broker, prefix, username: "", password: "" },
    automatic: sound && parseUrl(broker)?.hostname === page.hostname,
  };
}

/** The query that brings a reload back here. A broker's own query may be a token, so it is cut. */
export function linkFor({ broker, prefix }: Login): string {
  const query = new URLSearchParams({ broker: broker.replace(/\?.*/, ""), prefix });
  return `?${query.toString().replaceAll("%3A", ":").replaceAll("%2F", "/")}`;
}
