import express from 'express';
import { hashPassword, hashPasswordAsync } from './accounts.js';
import { dedupe, dedupeWithSet } from './cart.js';
import { exportCatalog, exportCatalogAsync, listProducts, listProductsAsync } from './catalog.js';
import { logIn, logInAsync } from './logins.js';
import { findRelated, findRelatedInSteps } from './recommendations.js';
import { renderOffers, renderOffersOnce } from './offers.js';
import { deriveKeys, deriveKeysInTurn } from './keys.js';
import { enqueue } from './queue.js';
import { loadSettings, loadSettingsAsync, reloadSettings } from './settings.js';

export const app = express();

app.get('/products', (req, res) => res.json(listProducts()));
app.get('/export', (req, res) => res.type('application/gzip').send(exportCatalog()));
app.post('/signup', express.json(), (req, res) =>
  res.json({ hash: hashPassword(String(req.body?.password)) }),
);
app.post('/login', express.json(), async (req, res) => res.json(await logIn(String(req.body?.password))));
app.get('/cart', (req, res) => res.json({ items: [], currency: loadSettings().currency }));
app.post('/cart/merge', (req, res) => res.json(dedupe()));
app.get('/checkout', (req, res) => setTimeout(() => res.json(loadSettings()), 1));
app.post('/admin/reload', (req, res) => res.json(reloadSettings()));
app.get('/related', (req, res) => res.json(findRelated()));
app.get('/offers', (req, res) => res.send(renderOffers()));
app.post('/admin/keys', async (req, res) => res.json(await deriveKeys()));
app.post('/orders', (req, res) => res.status(202).json(enqueue('print invoice')));
// Healthy: it waits for a warehouse, and longer whenever another route blocks.
app.get('/stock', (req, res) => setTimeout(() => res.json({ inStock: true }), 100));

// The same routes, fixed. They give no events.
const fixed = express.Router();
fixed.get('/products', async (req, res) => res.json(await listProductsAsync()));
fixed.get('/export', async (req, res) => res.type('application/gzip').send(await exportCatalogAsync()));
fixed.post('/signup', express.json(), async (req, res) => {
  res.json({ hash: await hashPasswordAsync(String(req.body?.password)) });
});
fixed.post('/login', express.json(), async (req, res) =>
  res.json(await logInAsync(String(req.body?.password))),
);
fixed.get('/cart', async (req, res) =>
  res.json({ items: [], currency: (await loadSettingsAsync()).currency }),
);
fixed.post('/cart/merge', (req, res) => res.json(dedupeWithSet()));
fixed.get('/checkout', async (req, res) => res.json(await loadSettingsAsync()));
fixed.post('/admin/reload', async (req, res) => res.json(await loadSettingsAsync()));
fixed.get('/related', async (req, res) => res.json(await findRelatedInSteps()));
fixed.get('/offers', (req, res) => res.send(renderOffersOnce()));
fixed.post('/admin/keys', async (req, res) => res.json(await deriveKeysInTurn()));
fixed.post('/orders', (req, res) => res.status(202).json(enqueue('print invoice, fixed')));
app.use('/fixed', fixed);
