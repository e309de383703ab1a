select utl_i18n.map_language_from_iso(:locale) as nls_language, utl_i18n.map_territory_from_iso(:locale) as nls_territory
from dual
