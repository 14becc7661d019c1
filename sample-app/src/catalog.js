import fs from 'node:fs';
import { promisify } from 'node:util';
import zlib from 'node:zlib';

const PRODUCTS = new URL('../data/products.json', import.meta.url);
const ORDER_HISTORY = Array.from({ length: 30_000 }, (_, id) => `${id},${(id * 7919) % 5400}`).join('\n');

export function listProducts() {
  return JSON.parse(fs.readFileSync(PRODUCTS, 'utf8'));
}

export async function listProductsAsync() {
  return JSON.parse(await fs.promises.readFile(PRODUCTS, 'utf8'));
}

export function exportCatalog() {
  return zlib.gzipSync(ORDER_HISTORY);
}

export function exportCatalogAsync() {
  return promisify(zlib.gzip)(ORDER_HISTORY);
}
