"""Creates Bugsink's database, a user and a project, and prints how to reach them as JSON."""

import json
import secrets

import django
from django.core.management import call_command

django.setup()
call_command("migrate", verbosity=0)

from bsmain.models import AuthToken  # noqa: E402
from django.contrib.auth import get_user_model  # noqa: E402
from projects.models import Project, ProjectMembership  # noqa: E402
from teams.models import Team  # noqa: E402

login, password = "demo@example.com", secrets.token_urlsafe(9)
user = get_user_model().objects.create_superuser(login, login, password)
project = Project.objects.create(name="sample-shop", team=Team.objects.create(name="demo"))
ProjectMembership.objects.create(project=project, user=user, accepted=True)
token = AuthToken.create_full_access().token

print(json.dumps({"login": login, "password": password, "project": project.id, "dsn": project.dsn, "token": token}))
