import type { ServerResponse } from 'node:http'
import { pairsOf } from '../header-list.ts'

const ADDED_TO = /^(set-cookie|vary)$/i

/** Takes a flat list. Where an embedding server has set a header, Node would keep only the last of each name in it. */
export function writeHead(response: ServerResponse, status: number, text: string | undefined, headers: string[]): void {
  if (response.getHeaderNames().length === 0) return void response.writeHead(status, text, headers)
  for (const [name] of pairsOf(headers)) if (!ADDED_TO.test(name)) response.removeHeader(name)
  for (const pair of pairsOf(headers)) response.appendHeader(...pair)
  response.writeHead(status, text)
}
