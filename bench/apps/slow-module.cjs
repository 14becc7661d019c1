for (const end = Date.now() + 700; Date.now() < end;);
